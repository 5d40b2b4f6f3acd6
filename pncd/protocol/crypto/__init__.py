"""Packet protection, and the challenge that tells a live sender from a recording."""
