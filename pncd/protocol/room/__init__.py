"""How the sinks of one group find out what they can do for each other."""
