"""`mgv replay`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mgv_llm.apps.bench import replay as replaying
from mgv_llm.apps.bench import tables
from mgv_llm.apps.bench.recordings import read_recordings
from mgv_llm.apps.bench.replay_text import replay_text
from mgv_llm.apps.bench.text_recordings import has_text, of_model, read_text_recordings
from mgv_llm.apps.cli import shared_flags
from mgv_llm.core.config import load_config, stated
from mgv_llm.errors import MGVError

NoLabels = Annotated[
    bool,
    Option("--no-labels", help="Measure a first run: an empty store, with gold only to score the outcome."),
]


def replay(
    file: Annotated[Path, Argument(help="JSONL of recorded attempts with their text, or of answers alone.")],
    as_json: shared_flags.AsJson = False,
    model: Annotated[str | None, Option(help="Which of the recording's models to replay.")] = None,
    controller: Annotated[list[str] | None, Option(help="Run only this controller; may be repeated.")] = None,
    shuffles: Annotated[
        int | None, Option(min=1, help="Orders of each problem's samples. [default: 1 with text, else 8]")
    ] = None,
    curves: Annotated[bool, Option("--curves", help="Also run mgv at other levels of spending.")] = False,
    no_labels: NoLabels = False,
    escalate_to: shared_flags.EscalateTo = None,
    match: shared_flags.Match = None,
    config: shared_flags.ConfigPath = None,
    seed: shared_flags.Seed = 0,
) -> None:
    """Run the controllers on recorded samples. With labels, what is learned comes from other problems."""
    names = list(dict.fromkeys(controller or ()))
    settings = load_config(config, stated("escalation", model=escalate_to, match=match))
    if has_text(file):
        models, larger = read_text_recordings(file), settings.escalation.model
        recordings, theirs = of_model(models, model), of_model(models, larger) if larger else ()
        summary = replay_text(
            recordings, settings, names or ["mgv"], shuffles or 1, seed, curves, not no_labels, theirs
        )
    elif model or settings.escalation.model:
        raise MGVError(f"{file} holds the answers of one model, so it takes no --model or --escalate-to")
    else:
        names = names or [*replaying.CONTROLLERS]
        summary = replaying.replay(
            read_recordings(file), settings, names, shuffles or 8, seed, curves, not no_labels
        )
    print(json.dumps(summary) if as_json else tables.replay_table(summary))
