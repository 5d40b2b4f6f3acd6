"""Makes a plan's runs one after the other, and saves each as it ends."""

import asyncio
from collections.abc import AsyncIterator, Callable

from msgspec.structs import replace

from pncd.errors import PncdError
from pncd.lab.fieldtest.plan import Plan
from pncd.lab.report.join import latest
from pncd.lab.report.outcome import Outcome
from pncd.net.daemon import Daemon
from pncd.protocol.events import Event, Notice
from pncd.service import results
from pncd.service.results import ResultsFile, Run, Setting

# Seconds between runs. A relay takes two of its ticks to close one, and until then holds its link to that run's rate.
PAUSE = 0.3


class Sweep:
    """Goes on from the runs that the file at `path` has already under the plan's label."""

    def __init__(self, plan: Plan, path: str, retry_failed: bool, warn: Callable[[str], None]) -> None:
        self._plan, self._warn = plan, warn
        self._options = plan.source.node_options(plan.source.load_key())
        self._file = ResultsFile(path, "fieldtest")
        runs = latest(results.load(path).runs)
        earlier = [run for run in runs if run.label == plan.label]
        self.elsewhere = [Outcome(run) for run in runs if run.label != plan.label]  # the file's other places
        if other := next((run.network for run in earlier if run.network != plan.network), None):
            raise PncdError(f"{path} holds a field test to {other}, not to {plan.network}; name another file with -o")
        self._outcomes = {(run.setting, run.repeat): Outcome(run) for run in earlier}
        made = {key for key, outcome in self._outcomes.items() if outcome.done or not retry_failed}
        self.pending = [key for key in plan.runs() if key not in made]

    @property
    def outcomes(self) -> list[Outcome]:
        """All of this place, also those of settings that the plan no longer has."""
        return list(self._outcomes.values())

    def failures(self) -> int:
        """Among the plan's runs."""
        return sum(key in self._outcomes and not self._outcomes[key].done for key in self._plan.runs())

    async def run(self) -> AsyncIterator[Outcome]:
        while self.pending:
            setting, repeat = self.pending[0]
            run = results.tidy(await self._make(setting, repeat))
            self._file.append(run)
            self._outcomes[self.pending.pop(0)] = outcome = Outcome(run)
            yield outcome
            if self.pending:
                await asyncio.sleep(PAUSE)

    async def _make(self, setting: Setting, repeat: int) -> Run:
        """Each run has a new source, so that none inherits the rate and the loss that another has found."""
        plan, source = self._plan, self._plan.source
        run = Run(setting=setting, repeat=repeat, network=plan.network, label=plan.label, notes=plan.notes, nodes=[])
        options = setting.send_options(plan.timeout(setting))
        daemon = Daemon(self._options, self._on_event, to=source.to, interface=source.interface, ttl=source.ttl)
        await daemon.start()
        try:
            await daemon.record_radio()
            ended = await daemon.send_test(setting.size, replace(options, trial=setting.trial()))
            run.nodes = [ended.report, *ended.others]
        except PncdError as error:
            run.error = str(error)
        finally:
            await daemon.close()
        run.ended = results.utc_now()
        return run

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Notice) and event.level in ("warning", "error"):
            self._warn(event.text)
