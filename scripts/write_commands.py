"""Writes docs/commands.md from the CLI. With --check, only says whether the page is up to date."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from typer.main import get_command

from mgv_llm.apps.cli import app

PAGE = Path(__file__).resolve().parents[1] / "docs" / "commands.md"
INTRODUCTION = """# Commands

This page is generated from the commands themselves, and `mgv COMMAND --help` says the same.
`mgv --version` prints the installed version.
"""


def sections(name: str, command: Any) -> Iterator[str]:
    if inner := getattr(command, "commands", None):
        for word, each in inner.items():
            yield from sections(f"{name} {word}", each)
        return
    rows = ["| argument or option | meaning |", "| --- | --- |", *map(row, command.params)]
    yield f"## `{name}`\n\n{command.help}\n\n" + "\n".join(rows) + "\n"


def row(parameter: Any) -> str:
    is_option = parameter.opts[0].startswith("-")
    name = parameter.opts[0] if is_option else parameter.metavar or parameter.name.upper()
    meaning, default = parameter.help or "", parameter.default
    if default is not None and default is not False and parameter.show_default:
        meaning += f" [default: {default}]"
    return f"| `{name}` | {meaning.strip()} |"


def main() -> None:
    text = "\n".join([INTRODUCTION, *sections("mgv", get_command(app))])
    if "--check" not in sys.argv:
        PAGE.write_text(text, encoding="utf-8")
    elif text != PAGE.read_text(encoding="utf-8"):
        sys.exit("docs/commands.md differs from the CLI; run scripts/write_commands.py")


if __name__ == "__main__":
    main()
