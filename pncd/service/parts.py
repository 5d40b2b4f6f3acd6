"""The running parts of a service, each with the arguments that it was made from, so that a reload can compare."""

from typing import Protocol


class Part(Protocol):
    async def start(self) -> None:
        """Raises PncdError on failure, leaving nothing open."""

    async def close(self) -> None: ...


class Parts:
    def __init__(self) -> None:
        self._running: dict[str, tuple[object, Part]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._running

    async def start(self, name: str, arguments: object, part: Part) -> None:
        await part.start()
        self._running[name] = arguments, part

    async def retire(self, name: str, unless: object = None) -> bool:
        """Closes a part unless it was made from these arguments. True if its place is now empty."""
        if name in self._running and self._running[name][0] != unless:
            await self._running[name][1].close()
            del self._running[name]
        return name not in self._running
