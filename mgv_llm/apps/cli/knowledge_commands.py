"""`mgv knowledge`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from mgv_llm.apps.cli.shared_flags import ConfigPath, StorePath
from mgv_llm.apps.cli.terminal import plain
from mgv_llm.core.config import load_config
from mgv_llm.core.files import replacing
from mgv_llm.data.transfer import episodes_in, export_lines, matching_models
from mgv_llm.errors import MGVError
from mgv_llm.knowledge.describe import as_stored, describe
from mgv_llm.knowledge.knowledge import Knowledge
from mgv_llm.knowledge.pools import without_task
from mgv_llm.knowledge.store import Store

app = Typer(
    help="Look at, move or remove what has been learned.", no_args_is_help=True, rich_markup_mode=None
)
Model = Annotated[str | None, Option("--model", help="Only this model.")]


@app.command()
def show(model: Model = None, store: StorePath = None, config: ConfigPath = None) -> None:
    """Say in plain words what has been learned."""
    settings, opened = load_config(config), Store(store, writable=False)
    counts = opened.models()
    told = []
    for name in matching_models(opened, model):
        own = as_stored(opened, name, settings)
        told.append(describe(Knowledge(opened, name, own, writable=False), counts[name]))
    print(plain("\n\n".join(told)) or f"Nothing has been learned yet in {opened.path}.")


@app.command()
def export(
    file: Annotated[Path | None, Argument(help="A new file. [default: stdout]")] = None,
    model: Model = None,
    store: StorePath = None,
) -> None:
    """Write the store's episodes as JSONL."""
    opened = _existing(store, writable=False)
    lines = export_lines(opened, matching_models(opened, model))
    if file is None:
        sys.stdout.writelines(lines)
        return
    if file.exists():
        raise MGVError(f"{file} already exists; name a new file")
    with replacing(file, opened.path) as target:
        target.writelines(line.encode() for line in lines)


@app.command("import")
def merge(
    file: Annotated[str, Argument(help="An export, a results file or another store.")],
    store: StorePath = None,
) -> None:
    """Merge episodes into the store. Those it already has are skipped."""
    episodes = [each for each in episodes_in(file) if not each.error]
    added = len(Store(store).add(episodes))
    print(f"Added {added:,} episodes; {len(episodes) - added:,} were already known.")


@app.command()
def forget(
    name: Annotated[str | None, Argument(metavar="MODEL", help="As shown, or as given to --model.")] = None,
    model: Annotated[str | None, Option("--model", help="The same, as an option.")] = None,
    store: StorePath = None,
) -> None:
    """Remove everything that was learned about a model."""
    if len({name, model} - {None, ""}) != 1:
        raise MGVError("name one model to forget; 'mgv knowledge show' lists them")
    opened = _existing(store, writable=True)
    found = matching_models(opened, name or model)
    if len(set(map(without_task, found))) > 1:
        raise MGVError(f"that name means several models; choose one of {', '.join(found)}")
    for each in found:
        print(plain(f"Forgot {opened.forget(each):,} episodes of {each}."))


def _existing(path: Path | None, writable: bool) -> Store:
    found = Store(path, writable=False)
    if not found.path.exists():
        raise MGVError(f"there is no knowledge store at {found.path}")
    return Store(path) if writable else found
