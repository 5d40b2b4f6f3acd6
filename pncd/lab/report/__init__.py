"""From results files to figures, and from figures to a page or a spreadsheet."""
