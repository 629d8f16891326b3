"""`mgv bench` and `mgv replay`."""

import json
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mgv_llm.apps.bench import plots, tables
from mgv_llm.apps.bench import replay as replaying
from mgv_llm.apps.bench.live import Bench, check_benchmark
from mgv_llm.apps.bench.plan import Split, read_plan
from mgv_llm.apps.bench.recordings import read_recordings
from mgv_llm.apps.bench.replay_text import replay_text
from mgv_llm.apps.bench.text_recordings import has_text, of_model, read_text_recordings
from mgv_llm.apps.cli import shared_flags
from mgv_llm.apps.cli.reading import ReadingFlags
from mgv_llm.apps.cli.shared_flags import Setup, with_groups
from mgv_llm.backends.larger import larger_model
from mgv_llm.backends.recorder import Recorder
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.core.config import Config, load_config, stated
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.runs.results_file import row_text
from mgv_llm.errors import MGVError

NoLabels = Annotated[
    bool,
    Option("--no-labels", help="Measure a first run: an empty store, with gold only to score the outcome."),
]


@with_groups
def bench(
    recipe: Annotated[
        Path | None, Argument(help="A YAML file of splits and entries; see configs/bench.")
    ] = None,
    *,
    learn: Annotated[str | None, Option(help="The problems to learn on.")] = None,
    test: Annotated[str | None, Option(help="The problems to score.")] = None,
    learn_limit: Annotated[int | None, Option(min=1, help="Learn on only the first N.")] = None,
    limit: shared_flags.Limit = None,
    no_labels: NoLabels = False,
    match: shared_flags.Match = None,
    data: Annotated[Path, Option(help="The folder in which to look for data files.")] = Path(),
    out: Annotated[
        Path, Option(help="The folder for recorded calls, results, the summary and plots.")
    ] = Path("bench"),
    reading: ReadingFlags,
    setup: Setup,
) -> None:
    """Compare mgv with the baselines and its ablations. Running it again resumes."""
    if setup.store:
        raise MGVError("a benchmark learns in a store of its own, so it takes no --store")
    plan = read_plan(
        recipe,
        {"learn": {"data": learn, "limit": learn_limit}, "test": {"data": test, "limit": limit}},
        no_labels,
    )
    config = setup.settings(plan.config, stated("escalation", match=match))

    def problems(split: Split) -> list[Problem]:
        source = str(data / split.data) if (data / split.data).exists() else split.data
        return reading.problems(source, config.task)[split.skip :][: split.limit]

    splits = problems(plan.learn) if plan.learn else [], problems(plan.test)
    check_benchmark(*splits, plan.entries, config, plan.labels)
    plots.new_figure(1, 1)  # a missing extra should show now, not after hours
    folder = out / recipe.stem if recipe else out
    folder.mkdir(parents=True, exist_ok=True)
    options = AgentOptions(setup.seed).extended(config)
    backend = Recorder(setup.open(setup.model or plan.model, config), out / "calls.db", config.model.dtype)

    def recorded(model: str | None, own: Config, url: str | None) -> Recorder:
        return Recorder(setup.open_at(model, own, url), out / "calls.db", own.model.dtype)

    larger = larger_model(config, setup.base_url, recorded)
    summary, results = Bench(backend, config, options, out, plan.labels, larger).run(*splits, plan.entries)
    (folder / "summary.json").write_text(json.dumps(summary))
    for name, rows in results.items():
        with (folder / f"{re.sub(r'[^A-Za-z0-9]+', '-', name)}.jsonl").open("w") as file:
            file.writelines(row_text(row, "bench") for row in rows)
    plots.draw_all(summary, folder)
    print(
        f"{tables.live_table(summary)}\n\n{tables.learning_note(summary)}\nResults and plots are in {folder}."
    )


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
