"""Sweeps over running relays and sinks, driven from the source."""
