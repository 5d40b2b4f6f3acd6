"""The asyncio shell around the protocol: sockets, one timer, and disk work kept off the loop."""
