"""Keeps a slow transfer from undoing one that began after it, as when a corrected file overtakes the first."""

from pncd.errors import PncdError
from pncd.store.manifest import ROOT, Manifest
from pncd.store.survey import Survey

REMEMBERED = 16_384  # top-level names


class Arrivals:
    """In memory only: after a restart, every transfer must begin again.

    A peer may begin late to bring what is old, so its transfer counts as later only if its stamp is too.
    """

    def __init__(self) -> None:
        # When the latest transfer began, and its stamp; by a name, and whether a peer brought it.
        self._latest: dict[tuple[bytes, bool], tuple[float, int]] = {}

    def record(self, manifest: Manifest, opened: float, stamp: int, from_peer: bool) -> None:
        for top in manifest.children(ROOT):
            key = manifest.names[top], from_peer
            self._latest[key] = max(opened, self._latest.pop(key, (opened, stamp))[0]), stamp
            if len(self._latest) > REMEMBERED:
                del self._latest[next(iter(self._latest))]

    def check(self, manifest: Manifest, survey: Survey, opened: float, stamp: int) -> None:
        """Raise if a commit would replace a file under a top-level name that a later transfer has stored."""
        overtaken = [top for top in manifest.children(ROOT) if self._is_overtaken(manifest.names[top], opened, stamp)]
        for entry in survey.moves() if overtaken else ():
            if survey.found[entry] and any(top <= entry < manifest.ends[top] for top in overtaken):
                raise PncdError(
                    f"a transfer that began later may have stored {manifest.show(entry)}; send it again to replace that"
                )

    def _is_overtaken(self, name: bytes, opened: float, stamp: int) -> bool:
        source, peer = (self._latest.get((name, from_peer), (opened, stamp)) for from_peer in (False, True))
        return source[0] > opened or (peer[0] > opened and peer[1] > stamp)
