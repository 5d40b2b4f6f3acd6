"""The ways of serving a group's members, and what each would cost. A cost is seconds of sending for a bit of content.

By group, everybody waits for the member who loses most. By unicast, the members' costs add up, since they share the
air or the sender's own link. In between, the weakest are left to hear what they can of the group, and are sent the
rest by unicast afterwards.
"""

from typing import NamedTuple

from pncd.protocol.constants import NEVER

# How many times faster than the group another way must promise to be. Copies load the network even where they cost
# no time, and a switch costs a new start for the rate, so the group wins a tie.
TO_SWITCH, TO_STAY, TO_MIX = 1.3, 1.1, 1.15


class Member(NamedTuple):
    survival: float  # of group packets
    node: bytes
    reachable: bool  # by unicast, for all that is known


class Rates(NamedTuple):
    """In bits of IP packet a second."""

    group: float  # sent
    unicast: float  # arriving at one member
    survival: float  # of group packets at that member; a radio retries more for those who hear it worse
    ceiling: float

    def copy_cost(self, member: Member) -> float:
        rate = min(self.unicast * member.survival / self.survival, self.ceiling)
        return 1 / rate if rate and member.reachable else NEVER


class Way(NamedTuple):
    """With neither list, it is the group alone."""

    copied: list[Member]  # by unicast, in place of the group
    deferred: list[Member]  # by unicast, after the group


def cheapest(members: list[Member], rates: Rates, copying: bool, kept: float | None) -> Way:
    """`kept` is the share of what a deferred member overhears that it has room to keep; None if none may wait."""
    members = sorted(members)
    worst = members[0].survival
    best, way = 1 / (rates.group * worst), Way([], [])
    costs = [rates.copy_cost(member) for member in members]
    if (cost := sum(costs) * (TO_STAY if copying else TO_SWITCH)) < best:
        best, way = cost, Way(members, [])
    copies = 0.0
    for count, member in enumerate(members[1:], 1):
        copies += costs[count - 1]
        if kept is None or copies == NEVER:
            break
        cost = TO_MIX * (1 / (rates.group * member.survival) + (1 - kept * worst / member.survival) * copies)
        if cost < best:
            best, way = cost, Way([], members[:count])
    return way
