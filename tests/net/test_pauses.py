"""How long a listener sleeps between reads, in virtual time."""

from itertools import pairwise

import pytest

from pncd.net.pauses import FLOWING_PAUSE, LONGEST, Pauses

LARGE, SMALL = 3640, 23  # datagrams that may gather in the buffer that pncd asks for, and in Linux's default one


def listen(arrivals, fits, pauses=None):
    """The time and count of each wake, as the shell would make them."""
    pauses, wakes, taken, now = pauses or Pauses(), [], 0, arrivals[0]
    while taken < len(arrivals):
        before = taken
        while taken < len(arrivals) and arrivals[taken] <= now:
            taken += 1
        wakes.append((now, taken - before))
        pause = pauses.after_read(taken - before, True, fits, now) if taken > before else 0
        now = now + pause if pause else arrivals[min(taken, len(arrivals) - 1)]
    return wakes


def steady(rate, seconds, start=0.0):
    return [start + number / rate for number in range(int(rate * seconds))]


@pytest.mark.parametrize("rate", [100, 900, 4500])
@pytest.mark.parametrize("burst", [1, 5, 16])
def test_a_long_flow_wakes_seldom_however_it_is_bunched(rate, burst):
    arrivals = [at for at in steady(rate / burst, 10) for _ in range(burst)]
    late = [count for at, count in listen(arrivals, LARGE) if at > 5]
    assert len(late) / 5 <= max(1.3 / LONGEST, rate / 20)


@pytest.mark.parametrize("seconds", [0.02, 0.5, 5])
def test_the_end_of_a_flow_is_seen_within_a_small_share_of_its_length(seconds):
    pauses = Pauses()
    listen(steady(900, 5), LARGE, pauses)  # An earlier flow earns the next one nothing.
    wakes = listen(steady(900, seconds, start=10), LARGE, pauses)
    longest = max(later - at for (at, _), (later, _) in pairwise(wakes))
    assert longest <= max(FLOWING_PAUSE, 0.021 * seconds)


@pytest.mark.parametrize("rate", [900, 4500, 20_000])
def test_a_small_buffer_is_never_filled_by_bursts_that_an_access_point_held(rate):
    arrivals = [at for beacon in range(30) for at in steady(rate, 128 / rate, start=0.2 * beacon)]
    assert max(count for _, count in listen(arrivals, SMALL)) <= 2 * SMALL


def test_questions_without_data_are_answered_at_once():
    pauses = Pauses()
    listen(steady(900, 5), LARGE, pauses)
    assert pauses.dozing
    assert (pauses.after_read(1, False, LARGE, 5.03), pauses.dozing) == (0, False)


def test_a_transfer_that_follows_another_at_once_is_not_slowed():
    pauses = Pauses()
    listen(steady(900, 5), LARGE, pauses)
    pauses.start_over()
    assert pauses.after_read(2, True, LARGE, 5.03) == 0
