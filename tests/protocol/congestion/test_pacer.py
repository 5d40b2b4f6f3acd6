import pytest

from pncd.protocol.congestion.pacer import FIXED_BURST_BITS, Pacer


@pytest.mark.parametrize("rate", [1e6, 10e6, 40e6])
def test_a_node_that_uses_all_its_slack_loses_no_rate_and_keeps_its_bursts_small(rate):
    pacer, now, bursts = Pacer(rate), 0.0, []
    while now < 10:
        bursts.append(pacer.allowance(now))
        pacer.spend(int(bursts[-1]))
        now = pacer.ready_at() + pacer.slack
    assert 8 * sum(bursts) / now == pytest.approx(rate, rel=0.01)
    assert max(bursts) <= FIXED_BURST_BITS / 8 + 1
    assert len(bursts) <= 1.01 * max(400, 10 * rate / FIXED_BURST_BITS)
