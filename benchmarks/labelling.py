"""Labels a table live, with mgv and with one plain greedy call, and scores both.

    python -m benchmarks.labelling banking77_test.csv --model HuggingFaceTB/SmolLM2-1.7B-Instruct --out DIR

The table has the columns text and label. Both entries get the same instructions and labels, before the row's
text, and neither sees a gold. Running it again resumes.
"""

import argparse
import csv
import json
from pathlib import Path
from statistics import fmean
from typing import Any

from mgv_llm import MGV
from mgv_llm.backends.opening import open_backend, open_own
from mgv_llm.core.config import load_config
from mgv_llm.core.records.context import cost_of_result
from mgv_llm.core.records.result import Result
from mgv_llm.verify.quality import quality

INSTRUCTIONS = "What is the intent of this message from a customer?"
_PLAIN = {
    "baseline": {"strategy": "plain"},
    "strategies": {"plain": {"prompt": "{question}\n\nReply with the label alone.", "max_tokens": 32}},
}
ENTRIES: dict[str, dict[str, Any]] = {
    "one plain call": {"controller": "single", "config": _PLAIN},
    "mgv": {},
}


def figures(results: list[Result], golds: list[str]) -> dict[str, Any]:
    right = [result.answer == gold for result, gold in zip(results, golds, strict=True)]
    answered = [(x.confidence, own) for x, own in zip(results, right, strict=True) if x.answer is not None]
    judged = quality(*zip(*answered, strict=True))
    return {
        "rows": len(results),
        "accuracy": fmean(right),
        "generated": fmean(each.tokens.generated for each in results),
        "cost": fmean(cost_of_result(each, load_config().cost) for each in results),
        "cached": sum(x.tokens.prompt_cached for x in results) / sum(x.tokens.prompt for x in results),
        "auroc": judged.auroc,
        "ece": judged.ece,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("--model", required=True)
    parser.add_argument("--backend", help="as for mgv run")
    parser.add_argument(
        "--skip", type=int, default=200, help="the first rows, on which the design was settled"
    )
    parser.add_argument("--limit", type=int, default=200)
    parser.add_argument("--out", type=Path, required=True)
    given = parser.parse_args()
    with given.table.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    labels, rows = sorted({row["label"] for row in rows}), rows[given.skip :][: given.limit]
    opening = (given.model, load_config(), None)
    backend, found = open_own(given.backend, *opening) if given.backend else open_backend(*opening), {}
    for name, settings in ENTRIES.items():
        backend.cancel()  # or the second entry would find the labels already read
        with MGV(backend, store=":memory:", instructions=INSTRUCTIONS, choices=labels, **settings) as agent:
            results = agent.solve_many([row["text"] for row in rows], out=given.out / f"{name}.jsonl")
        found[name] = figures(list(results), [row["label"] for row in rows])
    print(json.dumps({"model": backend.name, "entries": found}))


if __name__ == "__main__":
    main()
