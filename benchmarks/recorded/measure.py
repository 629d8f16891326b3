"""First runs on the recordings: python -m benchmarks.recorded.measure DATA TABLE...

Each set is run with the priors that fit_priors.py fitted without it. Running it again resumes.
"""

import argparse
import json
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from benchmarks.recorded.sets import LETTERS, RecordedSet, answer_sets, text_sets
from mgv_llm.apps.bench.recordings import Recording
from mgv_llm.apps.bench.replay import figures_of, replay, run_once
from mgv_llm.core.config import Config, load_config
from mgv_llm.core.config.priors import load_priors
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.records.grading import judge_for
from mgv_llm.verify.quality import auroc

RESULTS = Path(__file__).parents[1] / "results" / "recorded"
_MOST, _FEWER = 1500, 300  # problems of a set, in the main table and in the table of variants
_LABELS = 50
_ANSWER_RUNS = 600  # problems solved for each file of answers alone; a small file is shuffled more often
_CHECKS = ("slip", "copied", "zero", "answered", "sign", "whole")
_FEW_FILES = ("faithful-gsm8k", "faithful-svamp-aqua-date", "mot-dates-navigate")
Configure = Callable[..., Config]


def first_runs(recorded: RecordedSet, configure: Configure) -> dict[str, Any]:
    return replay(_sample(recorded, _MOST), configure(), ["mgv"], 1, 0, False, False)


def variants(recorded: RecordedSet, configure: Configure) -> dict[str, Any]:
    """The levels of effort, the paper's controllers, and mgv with one part taken out."""
    recordings, priors = _sample(recorded, _FEWER), load_priors(configure().learning.priors)

    def without(*names: str) -> dict[str, Any]:
        return {"slopes": {name: list(x) for name, x in priors.slopes.items() if name not in names}}

    def medium(**changes: Any) -> dict[str, Any]:
        efforts = {name: level.model_dump() for name, level in priors.efforts.items()}
        return {"efforts": efforts | {"medium": efforts["medium"] | changes}}

    ablations = {
        "no Monitor": configure({"monitor": {"enabled": False}}),
        "no glance": configure({"monitor": {"probe_tokens": 0}}),
        "no learning": configure({"learning": {"consolidation_rate": 0}}),
        "no checks": configure(priors=without(*_CHECKS)),
        "no reply length": configure(priors=without("tokens")),
        "no threshold": configure(priors=medium(margin=99)),
        "no stop when settled": configure(priors=medium(lead=99)),
        "no charge for cost": configure(priors={"cost_weight": 0}),
        "no charge for a repeated method": configure(priors={"repeat_penalty": 0}),
    }
    summary = replay(
        recordings, configure(), ["mgv", "flavell", "retrieval", "acquisition"], 1, 0, True, False
    )
    for name, config in ablations.items():
        outcomes = run_once(recordings, config, "mgv", 0)
        summary["controllers"][f"mgv, {name}"] = figures_of(outcomes, outcomes, 1)
    return summary


def letters(recorded: RecordedSet, configure: Configure) -> dict[str, Any]:
    recordings = recorded.recordings
    bare = [(each.pools[RECALL][0], each.problem) for each in recordings]
    right = [judge_for(problem.question, problem.gold)(reply.text) for reply, problem in bare]
    first = run_once(recordings, configure(), "mgv", 0)
    taught = run_once(recordings, configure(), "mgv", 0, _LABELS)[_LABELS:]
    return {
        "letter_auroc": auroc([reply.logprob for reply, _ in bare], right),
        "controllers": {"mgv": figures_of(first, first, 1), "after labels": figures_of(taught, taught, 1)},
    }


def answers(recorded: RecordedSet, configure: Configure) -> dict[str, Any]:
    shuffles = max(round(_ANSWER_RUNS / len(recorded.answers_only)), 2)
    return replay(
        recorded.answers_only, configure(), ["mgv", "single", "vote-lead"], shuffles, 0, False, False
    )


TABLES: dict[str, tuple[Callable[..., dict[str, Any]], Callable[[Path], Iterator[RecordedSet]]]] = {
    "first_runs": (first_runs, text_sets),
    "variants": (variants, lambda data: text_sets(data, _FEW_FILES)),
    "letters": (letters, lambda data: text_sets(data, (LETTERS,))),
    "answers": (answers, answer_sets),
}


def _sample(recorded: RecordedSet, most: int) -> Sequence[Recording]:
    own = recorded.recordings
    return own if len(own) <= most else random.Random(1).sample(own, most)


def configurer(work: Path, group: str) -> Configure:
    """What makes configs whose priors were fitted without this group, with any `priors` changed besides."""

    def configure(
        changes: Mapping[str, Any] | None = None, priors: Mapping[str, Any] | None = None
    ) -> Config:
        path = work / "priors" / f"{group}.yaml"
        if priors:
            entries = yaml.safe_load(path.read_text()) | {name: {"value": x} for name, x in priors.items()}
            path = path.with_name(f"{group}-{abs(hash(json.dumps(priors)))}.changed")
            path.write_text(yaml.safe_dump(entries))
        return load_config({"learning": {"priors": str(path)}}, changes)

    return configure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="+", choices=TABLES)
    parser.add_argument("--work", type=Path, default=Path("work"))
    arguments = parser.parse_args()
    RESULTS.mkdir(exist_ok=True)
    for table in arguments.tables:
        (measure, sets), path = TABLES[table], arguments.work / f"{table}.json"
        done = json.loads(path.read_text()) if path.exists() else {}
        for recorded in sets(arguments.data):
            if recorded.name not in done:
                done[recorded.name] = measure(recorded, configurer(arguments.work, recorded.group))
                path.write_text(json.dumps(done))
        short = json.loads(json.dumps(done), parse_float=lambda text: round(float(text), 4))
        (RESULTS / path.name).write_text(json.dumps(short) + "\n")


if __name__ == "__main__":
    main()
