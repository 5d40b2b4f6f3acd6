"""What a sender's summary says of the way to its group: what it chose, and what would make the group faster."""

from pncd.protocol.status import DeliveryStatus, TransferStatus
from pncd.service.units import format_duration, format_rate

MUCH_FASTER = 1.5  # times the group's rate, for unicast to one member
GOOD_GROUP_RATE = 15e6  # bits a second; a basic rate of 24 Mbit/s, the highest that all stations know, gives more


def delivery_lines(transfer: TransferStatus) -> list[str]:
    """Nothing for a one-way transfer, which has no choice, or for a sharing sink, which has only begun to send."""
    if not transfer.feedback or transfer.role == "sink":
        return []
    used = [found for found in transfer.deliveries if found.group_packets + found.unicast_packets]
    return [
        f"{found.destination}: {line}" if len(transfer.deliveries) > 1 else line
        for found in used
        for line in (_chosen(found), *_hindrances(found))
    ]


def _chosen(found: DeliveryStatus) -> str:
    share = found.unicast_packets / (found.group_packets + found.unicast_packets)
    way = {
        "group": "to the group, one copy for all",
        "unicast": "by unicast, a copy for each",
        "mixed": f"both ways, {1 - share:.0%} to the group and {share:.0%} by unicast",
    }[found.way]
    if found.mode != "auto" or not (found.group_rate and found.unicast_rate):
        return f"delivered {way}"
    group, unicast = format_rate(found.group_rate), format_rate(found.unicast_rate)
    return f"delivered {way}; the group carried {group}, and unicast to one receiver at least {unicast}"


def _hindrances(found: DeliveryStatus) -> list[str]:
    lines, group = [], found.group_rate
    if group and group < GOOD_GROUP_RATE and (found.unicast_rate or 0.0) > MUCH_FASTER * group:
        lines.append(
            "the group is slow; on Wi-Fi, raise the access point's basic rate: basic_rates in hostapd, "
            "cell_density in OpenWrt, or mcast-rate in an ad hoc network"
        )
    if found.group_delay:
        lines.append(
            f"group packets are held back by about {format_duration(found.group_delay)}, as an access point does while "
            "a station dozes; set its dtim_period to 1, or turn off the stations' power save"
        )
    if found.unreached:
        lines.append(f"unicast does not reach {', '.join(found.unreached)}; upgrade pncd there, or check its firewall")
    return lines
