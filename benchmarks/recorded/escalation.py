"""Escalation, replayed: python -m benchmarks.recorded.escalation DATA [pairs] [match]

Each is a first run with no labels, with the larger model at 20 times the price. The priors were fitted
without the dataset, or for mmlu-letters without the smaller model.
"""

import argparse
import json
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.recorded.measure import RESULTS, configurer
from benchmarks.recorded.sets import LETTERS, RecordedSet, text_sets
from mgv_llm import answers_equal, extract_answer
from mgv_llm.apps.bench.replay import replay, results_of
from mgv_llm.core.config.strategy import RECALL

# The file, the dataset, the smaller model and the larger.
PAIRS = (
    ("faithful-gsm8k", "gsm8k", "gpt-3.5-turbo", "gpt-4"),
    ("faithful-gsm8k", "gsm8k", "code-davinci-002", "gpt-4"),
    ("mot-dates-navigate", "date", "gpt-3.5-turbo", "gpt-4"),
    ("mot-dates-navigate", "date", "llama-2-13b", "gpt-4"),
    (LETTERS, None, "gpt-4o-mini", "gpt-4o"),
    (LETTERS, None, "llama3.1-8b", "llama3.1-405b"),
)
_MATCH, _SEEDS = 0.95, 20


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


def match(data: Path, work: Path) -> dict[str, Any]:
    small, large = pair_of(data, LETTERS, None, "gpt-4o-mini", "gpt-4o")
    config = configurer(work, small.group)({"escalation": {"model": large.model, "match": _MATCH}})
    theirs = [extract_answer(each.pools[RECALL][0].text, each.problem.question) for each in large.recordings]
    escalated, matched = [], []
    for seed in range(_SEEDS):
        results = results_of(small.recordings, config, "mgv", seed, 0, large.recordings)
        escalated.append(fmean(each.escalated for each in results.values()))
        matched.append(fmean(answers_equal(x.answer, theirs[at] or "") for at, x in results.items()))
    return {"problems": len(theirs), "match": _MATCH, "escalated": escalated, "matched": matched}


def main() -> None:
    tables = {"pairs": pairs, "match": match}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--work", type=Path, default=Path("work"))
    arguments = parser.parse_args()
    for name in arguments.tables:
        text = json.dumps(tables[name](arguments.data, arguments.work))
        short = json.loads(text, parse_float=lambda number: round(float(number), 4))
        (RESULTS / f"{name}.json").write_text(json.dumps(short) + "\n")


if __name__ == "__main__":
    main()
