"""Loss models. Each is called once for every packet that crosses its link, and says whether it is lost."""

from collections.abc import Callable, Sequence
from itertools import cycle
from random import Random

Loss = Callable[[], bool]


def independent(random: Random, loss: float) -> Loss:
    draw = random.random
    return (lambda: draw() < loss) if loss else (lambda: False)


def bursts(random: Random, loss: float, length: float) -> Loss:
    """Gilbert's two states, with losses in runs of `length` packets on average, or as long as `loss` needs."""
    if loss >= 1:
        return lambda: True
    recover = min(1 / length, (1 - loss) / loss if loss else 1)
    fail, bad = recover * loss / (1 - loss), random.random() < loss

    def lost() -> bool:
        nonlocal bad
        bad = random.random() >= recover if bad else random.random() < fail
        return bad

    return lost


def trace(random: Random, runs: Sequence[int]) -> Loss:
    """Plays runs of received and lost packets in turn, round and round, from a random place."""
    fates = [bool(position % 2) for position, run in enumerate(runs) for _ in range(run)] or [False]
    start = random.randrange(len(fates))
    return cycle(fates[start:] + fates[:start]).__next__
