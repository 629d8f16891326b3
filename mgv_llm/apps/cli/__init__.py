"""The `mgv` command: a thin shell over the library."""

import gc
import importlib
import io
import logging
import os
import sys
from collections import UserDict
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from mgv_llm.errors import MGVError

# Each command's module in this package, and its line in the help. A module is imported when it is used.
_COMMANDS = {
    "solve": ("solving", "Solve one problem, and show each step."),
    "run": ("running", "Solve a set of problems, writing a row for each."),
    "check": ("running", "Give the chance that each answer you have is right."),
    "study": ("running", "Fill the store with verified worked examples."),
    "feedback": ("feedback", "Label some results, and score the others again."),
    "export": ("export", "Write the trustworthy results as a training set."),
    "report": ("reporting", "Write one HTML file that shows a run, or compares two."),
    "bench": ("benchmarking", "Compare mgv with other methods on problems that have gold."),
    "replay": ("benchmarking", "Run the controllers on recorded samples."),
    "serve": ("serving", "Serve an OpenAI-compatible endpoint."),
    "knowledge": ("knowledge_commands", "Look at, move or remove what has been learned."),
}
_PLAIN: dict[str, Any] = {
    "add_completion": False,
    "pretty_exceptions_enable": False,  # they print local variables, an API key among them
    "rich_markup_mode": None,
}


class _ImportedOnUse(UserDict[str, Any]):
    def __getitem__(self, name: str) -> Any:
        """A module has a function of the command's name, or else an `app` of subcommands."""
        module, holder = importlib.import_module(f"{__name__}.{self.data[name][0]}"), typer.Typer(**_PLAIN)
        if hasattr(module, name):
            holder.command()(getattr(module, name))
        else:
            holder.add_typer(module.app, name=name)
        return typer.main.get_group(holder).commands[name]


class _Commands(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.commands = _ImportedOnUse(_COMMANDS)

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_COMMANDS)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, line) for name, (_, line) in _COMMANDS.items()])


app = typer.Typer(
    cls=_Commands,
    help="Monitor-Generate-Verify: trustworthy answers from a language model, for few tokens.",
    no_args_is_help=True,
    **_PLAIN,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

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
        from mgv_llm.apps.cli.terminal import plain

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
