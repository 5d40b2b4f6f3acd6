"""pncd: perpetual codes, and a daemon that moves files with them."""
