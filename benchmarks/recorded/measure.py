"""First runs on the recordings: python -m benchmarks.recorded.measure DATA TABLE...

Each set is run with the priors that fit_priors.py fitted without it. Running it again resumes.
"""

import argparse
import json
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from benchmarks.recorded.sets import THOUGHTS, RecordedSet, answer_sets, own_thoughts, text_sets
from mgv_llm.apps.bench.recordings import Recording
from mgv_llm.apps.bench.replay import figures_of, replay, run_once
from mgv_llm.backends.replay import RecordedReply
from mgv_llm.core.config import Config, load_config

RESULTS = Path(__file__).parents[1] / "results" / "recorded"
_MOST, _FEWER = 1500, 150  # problems of a set, in the main table and in the table of variants
_SHUFFLES = 2
_NEVER = {"give_up": 0.9999}
_ANSWER_RUNS = 300  # problems solved for each file of answers alone; a small file is shuffled more often
_CHECKS = ("slip", "copied", "zero", "answered", "sign", "whole")
_FEW_FILES = ("faithful-gsm8k", "faithful-svamp-aqua-date", "mot-dates-navigate")
Configure = Callable[..., Config]


def first_runs(recorded: RecordedSet, configure: Configure) -> dict[str, Any]:
    return replay(_sample(recorded, _MOST), configure())


def variants(recorded: RecordedSet, configure: Configure) -> dict[str, Any]:
    """The levels of effort, the paper's controllers, and mgv with one part taken out."""
    recordings, slopes = _sample(recorded, _FEWER), configure().priors.slopes
    summary = replay(recordings, configure(), ["mgv", "flavell", "retrieval", "acquisition"], curves=True)
    unchecked = {name: list(x) for name, x in slopes.items() if name not in _CHECKS}
    ablations = {
        "no Monitor": configure({"monitor": {"enabled": False}}),
        "no learning": configure({"learning": {"consolidation_rate": 0}}),
        "no checks": configure(priors={"slopes": unchecked}),
    }
    return _with(summary, recordings, ablations)


def thoughts(recorded: RecordedSet, configure: Configure) -> dict[str, Any]:
    """mgv beside its rivals, and at low effort with one part of the Monitor taken out."""
    recordings, low, priors = recorded.recordings, {"effort": "low"}, configure().priors
    efforts = {name: level.model_dump(mode="json") for name, level in priors.efforts.items()}
    ablations = {
        "low effort": configure(low),
        "high effort": configure({"effort": "high"}),
        "low effort, no stored threshold": configure(low | {"learning": {"consolidation_rate": 0}}),
        "low effort, no counter for": configure(low, {"counter_for": {"intercept": -99}}),
        "low effort, no counter against": configure(
            low, {"efforts": efforts | {"low": efforts["low"] | _NEVER}}
        ),
        "low effort, no second look": configure(low, {"counter_for": priors.counter_for | {"closes": 0}}),
    }
    return _with(replay(recordings, configure(), shuffles=_SHUFFLES), recordings, ablations)


def skipping(recorded: RecordedSet, configure: Configure) -> dict[str, Any]:
    """Whether to think, whether to reason and when to stop. Also without any entropies."""
    recordings = recorded.recordings
    summary = replay(recordings, configure(), ["mgv"], 1 if len(recordings) > _MOST else _SHUFFLES)
    blind = [replace(x, pools={k: [*map(_blind, pool)] for k, pool in x.pools.items()}) for x in recordings]
    return summary if blind == recordings else _with(summary, blind, {"no entropy": configure()})


def _blind(reply: RecordedReply) -> RecordedReply:
    probes = [replace(each, entropy=None, thought_entropy=None) for each in reply.probes]
    return replace(reply, entropy=None, probes=probes)


def _with(
    summary: dict[str, Any], recordings: Sequence[Recording], others: Mapping[str, Config]
) -> dict[str, Any]:
    for name, config in others.items():
        outcomes = [
            x for seed in range(summary["shuffles"]) for x in run_once(recordings, config, "mgv", seed)
        ]
        summary["controllers"][f"mgv, {name}"] = figures_of(outcomes, outcomes, summary["shuffles"])
    return summary


def answers(recorded: RecordedSet, configure: Configure) -> dict[str, Any]:
    shuffles = max(round(_ANSWER_RUNS / len(recorded.recordings)), 1)
    return replay(recorded.recordings, configure(), ["mgv"], shuffles)


TABLES: dict[str, tuple[Callable[..., dict[str, Any]], Callable[[Path], Iterator[RecordedSet]]]] = {
    "first_runs": (first_runs, text_sets),
    "variants": (variants, lambda data: text_sets(data, _FEW_FILES)),
    "thoughts": (thoughts, lambda data: text_sets(data, (THOUGHTS,))),
    "skipping": (skipping, lambda data: text_sets(data, ("hybrid", "glance-reasoned", "base-model"))),
    "own": (skipping, lambda data: iter([own_thoughts().rows(tuning=False)])),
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
        if not path.exists():  # no fit has seen this group
            path.write_text("{}")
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
