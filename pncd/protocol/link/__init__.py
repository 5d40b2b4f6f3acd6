"""One destination: its peers, what is known of the path to each, and who is served."""
