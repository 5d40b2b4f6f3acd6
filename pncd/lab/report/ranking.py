"""A sweep's runs by setting, best first."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev

from msgspec.structs import replace

from pncd.lab.report.outcome import Outcome
from pncd.service.results import Setting
from pncd.service.units import format_rate, format_size, plural


class Entry:
    """The runs of one setting. Its figures are those of the runs that succeeded."""

    def __init__(self, setting: Setting, outcomes: list[Outcome], label: str) -> None:
        self.setting, self.outcomes, self.label = setting, outcomes, label
        good = sorted((o for o in outcomes if o.done), key=lambda outcome: outcome.goodput or 0.0)
        self.goodputs = [outcome.goodput or 0.0 for outcome in good]
        self.failed = len(outcomes) - len(good)
        self.mean = fmean(self.goodputs) if good else 0.0
        self.deviation = stdev(self.goodputs) if len(good) > 1 else None
        self.typical = good[(len(good) - 1) // 2] if good else outcomes[-1]  # the median run
        self.of_min_cut = _mean(outcome.of_min_cut for outcome in good)
        self.overhead = _mean(outcome.overhead for outcome in good)
        self.dependent = _mean(outcome.dependent for outcome in good)
        self.transmissions = _mean(outcome.transmissions for outcome in good)
        self.least_transmissions = _mean(outcome.least_transmissions for outcome in good)


def _mean(figures: Iterable[float | None]) -> float | None:
    known = [figure for figure in figures if figure is not None]
    return fmean(known) if known else None


class Ranking:
    """The fewest failures come first, and among those the highest mean goodput."""

    def __init__(self, outcomes: Iterable[Outcome]) -> None:
        runs: dict[Setting, list[Outcome]] = defaultdict(list)
        for outcome in outcomes:
            if outcome.run.setting:
                runs[outcome.run.setting].append(outcome)
        names = labels(list(runs))
        entries = (Entry(setting, found, names[setting]) for setting, found in runs.items())
        self.entries = sorted(entries, key=lambda entry: (entry.failed / len(entry.outcomes), -entry.mean))
        self.best = self.entries[0] if self.entries and self.entries[0].goodputs else None

    def doubt(self) -> str:
        """Why the best setting may owe its place to chance."""
        if not self.best or len(self.entries) == 1:
            return ""
        if len(self.best.goodputs) == 1:
            return "It has one good run, so the spread is unknown."
        slowest = self.best.goodputs[0]
        if rivals := sum(not entry.failed and entry.goodputs[-1] >= slowest for entry in self.entries[1:]):
            return f"Its runs overlap those of {plural(rivals, 'other setting')}, so its lead may be chance."
        return ""

    def forwarding_for(self, setting: Setting) -> Entry | None:
        """The same setting with relays that only forward, if that was run too."""
        plain = replace(setting, recode="forward", mu=None, delta=None)
        return next((e for e in self.entries if e.setting == plain != setting and e.goodputs), None)


def words(setting: Setting) -> dict[str, str]:
    """Each part of a setting in a word or two. What was left to the nodes is empty."""
    return {
        "size": format_size(setting.size),
        "receivers": plural(setting.receivers, "receiver"),
        "g": f"g={setting.generation_size}",
        "w": f"w={'auto' if setting.width is None else setting.width}",
        "field": f"GF({setting.field})",
        "mode": f"mode {setting.mode}",
        "symbol_size": f"{setting.symbol_size} B symbols" if setting.symbol_size else "",
        "rate": format_rate(setting.rate) if setting.rate else "rate auto",
        "recode": setting.recode or "",
        "mu": f"\u03bc={setting.mu}" if setting.mu else "",
        "delta": f"\u0394={setting.delta}" if setting.delta else "",
        "delivery": f"delivery {setting.delivery}" if setting.delivery else "",
        "share": {True: "sharing", False: "no sharing", None: ""}[setting.share],
    }


def in_full(setting: Setting) -> str:
    return ", ".join(filter(None, words(setting).values()))


def labels(settings: Sequence[Setting], without: str = "") -> dict[Setting, str]:
    """Names for the settings, from just those parts in which they differ, but for the part `without`."""
    parts = {setting: words(setting) for setting in settings}
    seen: dict[str, set[str]] = defaultdict(set)
    for part, word in (item for each in parts.values() for item in each.items()):
        if word or part not in ("mu", "delta"):  # which some policies simply lack
            seen[part].add(word)
    varying = [part for part in seen if len(seen[part]) > 1] or ["g", "w", "field", "recode"]
    varying = [part for part in varying if part != without]
    unnamed = "the nodes' own" if varying else ""
    return {
        setting: ", ".join(word for part, word in each.items() if word and part in varying) or unnamed
        for setting, each in parts.items()
    }
