"""A directory whose entries are sent as they appear.

The directory is the queue, and the ledger says what has left it. So there is no other state to lose in a crash:
the worst is that an entry is offered twice, which a sink confirms without receiving it again.
"""
