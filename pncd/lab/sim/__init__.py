"""The real protocol and kernel on simulated links, in virtual time, reproducibly from a seed."""
