"""`mgv bench` and `mgv replay`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mgv_llm.agent import NamedModel
from mgv_llm.apps.bench import replay as replaying
from mgv_llm.apps.bench.live import Bench
from mgv_llm.apps.bench.plan import ABLATIONS, DEFAULT_ENTRIES, Split, entries_named, read_plan
from mgv_llm.apps.bench.recordings import UNNAMED, of_model, read_recordings
from mgv_llm.apps.cli import shared_flags
from mgv_llm.apps.cli.reading import ReadingFlags
from mgv_llm.apps.cli.shared_flags import Setup, with_groups
from mgv_llm.apps.cli.terminal import plain
from mgv_llm.backends.larger import larger_model
from mgv_llm.core.config import load_config, stated
from mgv_llm.core.config.settings import Effort
from mgv_llm.core.records.problem import Problem
from mgv_llm.errors import MGVError

_ENTRIES = (
    f"What to compare, with commas between: controllers, BASELINE+STRATEGY, or {', '.join(ABLATIONS)}. "
    f"[default: {','.join(DEFAULT_ENTRIES)}]"
)
# A file of answers alone holds many samples of a few problems, so it is met by longer votes and more orders.
_VOTES = ("mgv", "single", "self-consistency", "adaptive-consistency", "vote-lead")
_MANY_SAMPLES = {"generation": {"max_attempts": 40}, "baseline": {"samples": 40}}
_MANY_SHUFFLES = 8


@with_groups
def bench(
    recipe: Annotated[
        Path | None, Argument(help="A YAML file of splits and entries; see configs/bench.")
    ] = None,
    *,
    test: Annotated[str | None, Option(help="The problems to score.")] = None,
    limit: shared_flags.Limit = None,
    entries: Annotated[list[str] | None, Option(help=_ENTRIES)] = None,
    seeds: Annotated[int, Option(min=1, help="Repeat with this many seeds, from --seed on.")] = 1,
    no_curves: Annotated[bool, Option("--no-curves", help="Run each entry at its own setting only.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say about what it would cost.")] = False,
    learn: Annotated[str | None, Option(help="Labelled problems to learn on first.")] = None,
    learn_limit: Annotated[int | None, Option(min=1, help="Learn on only the first N.")] = None,
    no_labels: Annotated[
        bool, Option("--no-labels", help="Learn nothing first, whatever the recipe says.")
    ] = False,
    match: shared_flags.Match = None,
    data: Annotated[Path, Option(help="The folder in which to look for data files.")] = Path(),
    out: Annotated[Path, Option(help="The folder for tables, plots, results and recorded calls.")] = Path(
        "bench"
    ),
    reading: ReadingFlags,
    setup: Setup,
) -> None:
    """Compare mgv with other methods on problems that have gold. Running it again resumes."""
    if setup.store and str(setup.store) != ":memory:":
        raise MGVError("a benchmark learns in a store of its own, so it takes no --store")
    plan = read_plan(
        recipe, {"learn": {"data": learn, "limit": learn_limit}, "test": {"data": test, "limit": limit}}
    )
    config, sources = setup.settings(plan.config, stated("escalation", match=match)), []

    def problems(split: Split) -> list[Problem]:
        sources.append(str(data / split.data) if (data / split.data).exists() else split.data)
        return reading.problems(sources[-1], config.task)[split.skip :][: split.limit]

    splits = problems(plan.test), problems(plan.learn) if plan.learn else []
    chosen = entries_named(entries or list(plan.entries) or DEFAULT_ENTRIES, plan.entries)
    repeats, labels = range(setup.seed, setup.seed + seeds), plan.labels and not no_labels
    read = {"skip": plan.test.skip, "learn_skip": plan.learn and plan.learn.skip, **asdict(reading)}
    prepared = Bench(*splits, chosen, config, repeats, out, sources, not no_curves, labels, read)
    model = NamedModel(setup.model or plan.model, setup.base_url, setup.backend)
    backend, folder = model.open(model.name, config, model.base_url), out / recipe.stem if recipe else out
    if dry_run:
        print(plain(prepared.forecast(backend)))
        return
    summary = prepared.run(backend, larger_model(config, setup.base_url, model.open), folder)
    print(
        plain(
            f"{summary['table']}\nThe tables and plots are in {folder}, and the results in {out / 'results'}."
        )
    )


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
