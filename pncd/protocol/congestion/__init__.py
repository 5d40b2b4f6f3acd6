"""How fast to send: the `Controller` interface, its implementations, and the pacer."""
