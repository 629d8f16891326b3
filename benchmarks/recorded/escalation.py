"""Escalation, replayed: python -m benchmarks.recorded.escalation DATA

Each is a first run with no labels, with the larger model at 20 times the price. The priors were fitted
without the dataset, or for mmlu-letters without the smaller model.
"""

import argparse
import json
from pathlib import Path
from typing import Any

from benchmarks.recorded.measure import RESULTS, configurer
from benchmarks.recorded.sets import LETTERS, RecordedSet, text_sets
from mgv_llm.apps.bench.replay import replay

# The file, the dataset, the smaller model and the larger.
PAIRS = (
    ("faithful-gsm8k", "gsm8k", "gpt-3.5-turbo", "gpt-4"),
    ("faithful-gsm8k", "gsm8k", "code-davinci-002", "gpt-4"),
    ("mot-dates-navigate", "date", "gpt-3.5-turbo", "gpt-4"),
    ("mot-dates-navigate", "date", "llama-2-13b", "gpt-4"),
    (LETTERS, None, "gpt-4o-mini", "gpt-4o"),
    (LETTERS, None, "llama3.1-8b", "llama3.1-405b"),
)


def pair_of(data: Path, file: str, dataset: str | None, *models: str) -> list[RecordedSet]:
    sets = {each.model: each for each in text_sets(data, (file,)) if dataset in (None, each.dataset)}
    return [sets[model] for model in models]


def pairs(data: Path, work: Path) -> dict[str, Any]:
    found = {}
    for pair in PAIRS:
        small, large = pair_of(data, *pair)
        config = configurer(work, small.group)({"escalation": {"model": large.model}})
        summary = replay(small.recordings, config, ["mgv"], larger=large.recordings)
        found[f"{small.name}/{large.model}"] = summary
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--work", type=Path, default=Path("work"))
    arguments = parser.parse_args()
    text = json.dumps(pairs(arguments.data, arguments.work))
    short = json.loads(text, parse_float=lambda number: round(float(number), 4))
    (RESULTS / "pairs.json").write_text(json.dumps(short) + "\n")


if __name__ == "__main__":
    main()
