"""Keeps a slow transfer from undoing one that began after it, as when a corrected file overtakes the first."""

from pncd.errors import PncdError
from pncd.store.manifest import ROOT, Manifest
from pncd.store.survey import Survey

REMEMBERED = 16_384  # top-level names


class Arrivals:
    """In memory only: after a restart, every transfer must begin again."""

    def __init__(self) -> None:
        self._opened: dict[bytes, float] = {}  # when the latest transfer under each name began

    def record(self, manifest: Manifest, opened: float) -> None:
        for top in manifest.children(ROOT):
            name = manifest.names[top]
            self._opened[name] = max(opened, self._opened.pop(name, opened))
            if len(self._opened) > REMEMBERED:
                del self._opened[next(iter(self._opened))]

    def check(self, manifest: Manifest, survey: Survey, opened: float) -> None:
        """Raise if a commit would replace a file under a top-level name that a later transfer has stored."""
        overtaken = [top for top in manifest.children(ROOT) if self._opened.get(manifest.names[top], opened) > opened]
        for entry in survey.moves() if overtaken else ():
            if survey.found[entry] and any(top <= entry < manifest.ends[top] for top in overtaken):
                raise PncdError(
                    f"a transfer that began later may have stored {manifest.show(entry)}; send it again to replace that"
                )
