"""An outbox on a real directory, with a list in place of the network."""

import asyncio
import json
from pathlib import Path

from pncd.service.outbox.ledger import FILE_NAME
from pncd.service.outbox.sender import Outbox
from pncd.service.settings import Settings
from tests.service.samples import ended, receiver


class Bench:
    def __init__(self, directory):
        self.directory = directory
        self.offered = []
        self.refuse = set()
        self.meanwhile = lambda path: None
        self.outbox = None

    async def start(self, **changes):
        settings = Settings(role="source", outbox_settle=0.05, outbox_retry=0.05, **changes)
        self.outbox = Outbox(str(self.directory), self.send, lambda: settings)
        await self.outbox.start()

    async def stop(self):
        await self.outbox.close()
        self.outbox = None

    async def send(self, path):
        name = Path(path).name
        self.offered.append(name)
        self.meanwhile(Path(path))
        return (
            ended(state="failed")
            if name in self.refuse
            else ended(receivers=[receiver("B", skipped=int(name == "taken"))])
        )

    async def until(self, condition):
        async with asyncio.timeout(30):
            while not condition():
                assert not self.outbox.task.done(), self.outbox.task.exception()
                await asyncio.sleep(0.01)

    async def flush(self, name):
        """Puts a new file through, after which anything older that was going to be sent has been."""
        (self.directory / name).write_text(name)
        await self.until(lambda: name in [record["name"] for record in self.records()])

    def records(self):
        return [json.loads(line) for line in (self.directory / FILE_NAME).read_text().splitlines() if line[-1] == "}"]
