"""`mgv replay`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mgv_llm.apps.bench import replay as replaying
from mgv_llm.apps.bench.recordings import UNNAMED, of_model, read_recordings
from mgv_llm.apps.cli import shared_flags
from mgv_llm.core.config import load_config, stated
from mgv_llm.core.config.settings import Effort

# A file of answers alone holds many samples of a few problems, so it is met by longer votes and more orders.
_VOTES = ("mgv", "single", "self-consistency", "adaptive-consistency", "vote-lead")
_MANY_SAMPLES = {"generation": {"max_attempts": 40}, "baseline": {"samples": 40}}
_MANY_SHUFFLES = 8


def replay(
    file: Annotated[Path, Argument(help="JSONL of recorded attempts, or of answers alone.")],
    as_json: shared_flags.AsJson = False,
    model: Annotated[str | None, Option(help="Which of the recording's models to replay.")] = None,
    controller: Annotated[list[str] | None, Option(help="Run only this controller; may be repeated.")] = None,
    shuffles: Annotated[
        int | None,
        Option(min=1, help="Orders of the problems and replies. [default: 1, or 8 for answers alone]"),
    ] = None,
    effort: Annotated[Effort | None, Option(help="How hard mgv tries. [default: medium]")] = None,
    curves: Annotated[bool, Option("--curves", help="Also run mgv at low and high effort.")] = False,
    no_labels: Annotated[
        bool, Option("--no-labels", help="Measure a first run, with gold only to score the outcome.")
    ] = False,
    escalate_to: shared_flags.EscalateTo = None,
    match: shared_flags.Match = None,
    config: shared_flags.ConfigPath = None,
    seed: shared_flags.Seed = 0,
) -> None:
    """Run the controllers on recorded replies. With labels, gold is learned from once an answer is final."""
    models = read_recordings(file)
    is_bare = UNNAMED in models
    flags = stated("escalation", model=escalate_to, match=match) | ({"effort": effort} if effort else {})
    settings = load_config(_MANY_SAMPLES if is_bare else None, config, flags)
    larger = settings.escalation.model
    summary = replaying.replay(
        of_model(models, model),
        settings,
        list(dict.fromkeys(controller or (_VOTES if is_bare else ()))),
        shuffles or (_MANY_SHUFFLES if is_bare else 1),
        seed,
        curves,
        not no_labels,
        of_model(models, larger) if larger else (),
    )
    print(json.dumps(summary) if as_json else replaying.replay_table(summary))
