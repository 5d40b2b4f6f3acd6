"""What the kernel says of this host's wireless interfaces. None of the questions needs a privilege.

Drivers differ in what they tell, so any figure may be missing, and a question that is refused has no answers.
"""

from collections.abc import Callable, Iterable
from glob import glob
from typing import Any

from msgspec import Struct

RATE_UNIT = 100e3  # bits a second, in which nl80211 gives bit rates


class Station(Struct, frozen=True, kw_only=True):
    """Another radio that an interface exchanges frames with. The counts run from when the two associated."""

    signal: int | None  # dBm
    send_rate: float | None  # of the last unicast frame, in bits a second
    receive_rate: float | None
    frames: int | None  # sent to it
    retries: int | None
    failed: int | None  # frames that were given up


class Survey(Struct, frozen=True, kw_only=True):
    """Of the channel that an interface is on. The times run from some moment of the driver's choosing."""

    noise: int | None  # dBm
    listened: int | None  # milliseconds
    busy: int | None


class Reading(Struct, frozen=True, kw_only=True):
    """One interface at one moment."""

    interface: str
    frequency: int | None  # MHz
    survey: Survey | None
    stations: dict[str, Station]  # by MAC address
    mac_addresses: dict[str, str]  # by IP address; only where there are several stations to tell apart


def has_wireless() -> bool:
    """Cheap to ask, whereas pyroute2 takes longer to load than the rest of pncd."""
    return bool(glob("/sys/class/net/*/phy80211"))


def open_sockets() -> tuple[Any, Any]:
    """For nl80211 and for the neighbour table. Use and close them on this thread."""
    from pyroute2 import IW, IPRoute

    return IW(), IPRoute()


def read(nl80211: Any, route: Any) -> list[Reading]:
    readings = []
    for interface in _ask(nl80211.get_interfaces_dump):
        index, frequency = interface.get_attr("NL80211_ATTR_IFINDEX"), interface.get_attr("NL80211_ATTR_WIPHY_FREQ")
        if index is None:  # such as the device for Wi-Fi Direct, which carries no IP
            continue
        stations = {
            reply.get_attr("NL80211_ATTR_MAC"): _station(info)
            for reply in _ask(nl80211.get_stations, ifindex=index)
            if (info := reply.get_attr("NL80211_ATTR_STA_INFO"))
        }
        neighbours = _ask(route.get_neighbours, ifindex=index) if len(stations) > 1 else []
        pairs = ((neighbour.get_attr("NDA_DST"), neighbour.get_attr("NDA_LLADDR")) for neighbour in neighbours)
        readings.append(
            Reading(
                interface=interface.get_attr("NL80211_ATTR_IFNAME"),
                frequency=frequency,
                survey=_survey(_ask(nl80211.survey, ifindex=index), frequency) if frequency else None,
                stations=stations,
                mac_addresses={ip: mac for ip, mac in pairs if mac in stations},
            )
        )
    return readings


def _ask(question: Callable[..., Iterable[Any]], **arguments: int) -> list[Any]:
    from pyroute2 import NetlinkError

    try:
        return list(question(**arguments))
    except (NetlinkError, OSError):
        return []


def _station(info: Any) -> Station:
    return Station(
        signal=_dbm(info.get_attr("NL80211_STA_INFO_SIGNAL")),
        send_rate=_bit_rate(info.get_attr("NL80211_STA_INFO_TX_BITRATE")),
        receive_rate=_bit_rate(info.get_attr("NL80211_STA_INFO_RX_BITRATE")),
        frames=info.get_attr("NL80211_STA_INFO_TX_PACKETS"),
        retries=info.get_attr("NL80211_STA_INFO_TX_RETRIES"),
        failed=info.get_attr("NL80211_STA_INFO_TX_FAILED"),
    )


def _survey(replies: list[Any], frequency: int) -> Survey | None:
    """The channel is found by its frequency, since not every driver marks the one in use."""
    for reply in replies:
        info = reply.get_attr("NL80211_ATTR_SURVEY_INFO")
        if info and info.get_attr("NL80211_SURVEY_INFO_FREQUENCY") == frequency:
            return Survey(
                noise=_dbm(info.get_attr("NL80211_SURVEY_INFO_NOISE")),
                listened=info.get_attr("NL80211_SURVEY_INFO_TIME"),
                busy=info.get_attr("NL80211_SURVEY_INFO_TIME_BUSY"),
            )
    return None


def _dbm(byte: int | None) -> int | None:
    """pyroute2 gives the noise as an unsigned byte. Some drivers write 0 for a level that they do not know."""
    return (byte + 128) % 256 - 128 if byte else None


def _bit_rate(info: Any) -> float | None:
    units = info and (info.get_attr("NL80211_RATE_INFO_BITRATE32") or info.get_attr("NL80211_RATE_INFO_BITRATE"))
    return units * RATE_UNIT if units else None
