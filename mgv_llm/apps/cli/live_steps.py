"""The steps of one problem, shown on a terminal as they happen."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from mgv_llm.apps.cli.narration import Narrator
from mgv_llm.apps.cli.terminal import plain
from mgv_llm.core.records.context import Step
from mgv_llm.core.records.result import Attempt, Cycle, Feeling


class LiveSteps:
    """Writes to standard error, and only if that is a terminal: finished steps, above the one under way."""

    def __init__(self, verbose: bool) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self.shown = self._console.is_terminal
        self.narrator = Narrator(verbose, self._console.width)
        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        self._progress = Progress(
            *columns, console=self._console, transient=True, disable=not self.shown, redirect_stdout=False
        )
        self._task = self._progress.add_task("", start=False)
        self._cycles, self._in_cycle = 0, False

    def say(self, text: str) -> None:
        if self.shown:
            self._console.print(plain(text))

    @contextmanager
    def working(self, doing: str) -> Iterator[None]:
        self._progress.reset(self._task, description=doing)
        with self._progress:
            yield

    def watch(self, step: Step) -> None:
        if isinstance(step, Attempt) and step.signals.glance:
            self._show("Monitoring", f"\n{self.narrator.glanced(step)}")
            return
        if not self._in_cycle:
            self._cycles += 1
            self.say(f"\nCycle {self._cycles}")
        self._in_cycle = not isinstance(step, Cycle)
        match step:
            case Feeling() as feeling:
                self._show("Choosing a strategy", self.narrator.monitored(feeling))
            case strategy, controls:
                times = f", {controls.samples} times" * (controls.samples > 1)
                self._show("Generating", self.narrator.chosen(f"{strategy.replace('_', ' ')}{times}"))
            case Attempt() as attempt:
                self._show("Verifying", self.narrator.generated(attempt))
            case Cycle() as cycle:
                self._show(
                    "Monitoring", *map(self.narrator.verified, cycle.attempts), *self.narrator.standing(cycle)
                )

    def _show(self, doing_next: str, *lines: str) -> None:
        self._progress.update(self._task, description=doing_next)
        for line in lines:
            self.say(line)
