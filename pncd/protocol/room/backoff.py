"""Waits that double, and a table that forgets its oldest entries."""

from collections import OrderedDict
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


class Backoff:
    def __init__(self, first: float, longest: float) -> None:
        self.until = 0.0
        self._first, self._longest, self._gap = first, longest, first

    def wait(self, now: float) -> None:
        self.until, self._gap = now + self._gap, min(2 * self._gap, self._longest)

    def reset(self) -> None:
        self.until, self._gap = 0.0, self._first


class Recent(OrderedDict[K, V]):
    def __init__(self, most: int) -> None:
        super().__init__()
        self._most = most

    def keep(self, key: K, value: V) -> V:
        self[key] = value
        self.move_to_end(key)
        if len(self) > self._most:
            self.popitem(last=False)
        return value
