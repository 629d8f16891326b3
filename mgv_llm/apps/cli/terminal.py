"""What is shown to a person: progress, and text made safe for a terminal."""

import re
import sys
import time
from collections.abc import Iterable

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from mgv_llm.data.runs.summary import Summary
from mgv_llm.records.result import Result

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_LOG_EVERY = 10.0  # seconds between lines where there is no terminal to redraw


def plain(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer the terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def follow(results: Iterable[Result], total: int) -> Summary:
    """Consume results, showing running accuracy and tokens on stderr."""
    summary, console, logged = Summary(), Console(stderr=True), -_LOG_EVERY
    columns = BarColumn(20), MofNCompleteColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    quiet = not console.is_terminal
    with Progress(
        *columns, console=console, transient=True, disable=quiet, redirect_stdout=False
    ) as progress:
        bar = progress.add_task("", total=total)
        for result in results:
            summary.add(result)
            progress.update(bar, advance=1, description=summary.brief())
            if quiet and time.monotonic() - logged > _LOG_EVERY:
                logged = time.monotonic()
                print(f"{summary.counts['problems']}/{total} {summary.brief()}", file=sys.stderr)
    return summary
