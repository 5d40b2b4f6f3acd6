"""Nodes in a square, whose loss grows with their distance. The unit of length is the range of a radio."""

from collections.abc import Sequence
from math import dist
from random import Random

from msgspec import Struct

Place = tuple[float, float]
CLEAR = 0.4  # nearer than this, distance adds no loss; from there it adds evenly, until nothing arrives at 1
NEIGHBOURLY = 0.7  # each node is placed this near to an earlier one, where about half the frames arrive
SENSED = 1.5  # a frame that is too weak to read still keeps the channel busy, and spoils others


class Mesh(Struct):
    """To move a node, change its place and give `loss` and `senses` to `Air.set_losses` again."""

    places: dict[str, Place]
    least_loss: float

    def loss(self, sender: str, listener: str) -> float:
        fading = (dist(self.places[sender], self.places[listener]) - CLEAR) / (1 - CLEAR)
        return 1.0 if fading >= 1 else self.least_loss + (1 - self.least_loss) * max(fading, 0.0)

    def senses(self, sender: str, listener: str) -> bool:
        return dist(self.places[sender], self.places[listener]) < SENSED


def scatter(random: Random, names: Sequence[str], span: float, least_loss: float) -> Mesh:
    """The first name stands in the middle of a square with sides of `span`, and all can be reached from it."""
    places = {names[0]: (span / 2, span / 2)}
    for name in names[1:]:
        while name not in places:
            place = (random.uniform(0, span), random.uniform(0, span))
            if any(dist(place, other) <= NEIGHBOURLY for other in places.values()):
                places[name] = place
    return Mesh(places, least_loss)
