"""The `mgv` command: a thin shell over the library."""

import gc
import io
import logging
import os
import sys
from importlib import metadata
from typing import Annotated

import typer

from mgv_llm.apps.cli import (
    benchmarking,
    feedback,
    knowledge_commands,
    measuring,
    reporting,
    running,
    serving,
    solving,
)
from mgv_llm.apps.cli.terminal import plain
from mgv_llm.errors import MGVError

app = typer.Typer(
    help="Monitor-Generate-Verify: trustworthy answers from a language model, for few tokens.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they print local variables, an API key among them
    rich_markup_mode=None,
)
for command in (
    solving.solve,
    running.run,
    running.check,
    running.study,
    feedback.feedback,
    reporting.report,
    benchmarking.bench,
    measuring.replay,
    serving.serve,
):
    app.command()(command)
app.add_typer(knowledge_commands.app, name="knowledge")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mgv {metadata.version('mgv-llm')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


class _Notes(logging.Handler):
    """Looks up stderr at each message, since a progress bar swaps it while it is drawn."""

    def emit(self, record: logging.LogRecord) -> None:
        print(f"mgv: {plain(record.getMessage())}", file=sys.stderr)


def main() -> None:
    """Exit 0 on success, 1 when some problems failed, 2 on bad usage or input, and 130 on Ctrl-C."""
    log = logging.getLogger("mgv_llm")
    log.handlers, log.propagate = [_Notes()], False
    log.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # A run holds many small records and makes few cycles, so the default of 700 mostly looks in vain.
    gc.set_threshold(50_000)
    try:
        app(prog_name="mgv")
    except (MGVError, OSError) as error:
        log.error("error: %s", error)
        if isinstance(error, OSError):  # if it was standard output that failed, the flush at exit would too
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(2)
