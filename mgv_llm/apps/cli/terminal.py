"""What is shown to a person: progress, and text made safe for a terminal."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, ProgressColumn, Task, TimeElapsedColumn
from rich.table import Column
from rich.text import Text

from mgv_llm.backends.cost_cap import Account
from mgv_llm.core.records.result import Result
from mgv_llm.data.runs.summary import Summary

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_LOG_EVERY = 10.0  # seconds between lines where there is no terminal to redraw


def plain(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer the terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


class _Status(ProgressColumn):
    """Asked for its text at each redraw, since money is spent between results too."""

    def __init__(self, text: Callable[[], str]) -> None:
        super().__init__(Column(no_wrap=True))
        self._text = text

    def render(self, task: Task) -> Text:
        return Text(self._text())


def follow(
    results: Iterable[Result], total: int, summary: Summary, account: Account | None
) -> Iterator[Result]:
    """The same results, while standard error shows how the run is going."""

    def status() -> str:
        return plain(summary.progress(account))

    console, logged, had_forecast = Console(stderr=True), -_LOG_EVERY, False
    columns = BarColumn(10), MofNCompleteColumn(), _Status(status), TimeElapsedColumn()
    quiet = not console.is_terminal
    with Progress(
        *columns, console=console, transient=True, disable=quiet, redirect_stdout=False
    ) as progress:
        bar = progress.add_task("", total=total)
        for count, result in enumerate(results, 1):
            yield result
            progress.update(bar, advance=1)
            if quiet and (time.monotonic() - logged > _LOG_EVERY or summary.has_forecast > had_forecast):
                logged, had_forecast = time.monotonic(), summary.has_forecast
                print(f"{count}/{total} {status()}", file=sys.stderr)
