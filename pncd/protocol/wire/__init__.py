"""The bytes that nodes exchange. The messages are used as `wire.Announcement` and so on."""

from pncd.protocol.wire.messages import *  # noqa: F403
