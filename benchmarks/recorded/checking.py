"""Checking given answers, replayed: python -m benchmarks.recorded.checking DATA

gpt-4 checks the first prose answers of gpt-3.5-turbo, and then gold answers of which 5% have been corrupted.
It has no labels, and priors that were fitted without the dataset.
"""

import argparse
import json
import random
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.recorded.measure import RESULTS, configurer
from benchmarks.recorded.sets import text_sets
from mgv_llm import answers_equal, extract_answer
from mgv_llm.apps.bench.recordings import Recording
from mgv_llm.apps.bench.replay import results_of
from mgv_llm.core.config import Config
from mgv_llm.core.records.context import cost_of_result
from mgv_llm.verify.quality import quality

_CORRUPTED, _DOUBTED = 0.05, 0.10


def checked(
    recordings: Sequence[Recording], proposals: Sequence[str], config: Config
) -> tuple[dict[str, Any], list[bool]]:
    """The figures, and whether each proposal is right, from the most doubted to the least."""
    pairs = list(zip(recordings, proposals, strict=True))
    given = [replace(each, problem=replace(each.problem, proposed=text)) for each, text in pairs]
    results = results_of(given, config, "mgv", 0, 0, ())
    chances = [results[place].proposed_confidence or 0.0 for place in range(len(given))]
    right = [
        answers_equal(extract_answer(text, x.problem.question), x.problem.gold or "") for x, text in pairs
    ]
    judged = quality(chances, right)
    figures = {
        "problems": len(given),
        "right": fmean(right),
        "auroc": judged.auroc,
        "ece": judged.ece,
        "cost": fmean(cost_of_result(each, config.cost) for each in results.values()),
    }
    return figures, [right[place] for place in sorted(range(len(given)), key=chances.__getitem__)]


def corrupted(gold: str, weaker: Recording, chance: random.Random) -> str:
    """A weaker model's own wrong answer where it has one, and else a slip of the pen."""
    question, value = weaker.problem.question, int(float(gold.replace(",", "")))
    said = [extract_answer(reply.text, question) for reply in weaker.pools["prose"]]
    slips = [value + 1, value - 1, value + 10, value * 10, value * 2, value // 2, int(str(abs(value))[::-1])]
    wrong = [each for each in said if each and not answers_equal(each, gold)]
    return chance.choice(wrong or [str(each) for each in slips if each != value])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--work", type=Path, default=Path("work"))
    arguments = parser.parse_args()
    sets = {each.model: each for each in text_sets(arguments.data, ("faithful-gsm8k",))}
    checker, weaker = sets["gpt-4"].recordings, sets["gpt-3.5-turbo"].recordings
    config, chance = configurer(arguments.work, sets["gpt-4"].group)(), random.Random(0)
    answers, _ = checked(checker, [each.pools["prose"][0].text for each in weaker], config)
    golds = [each.problem.gold or "" for each in checker]
    for place in chance.sample(range(len(golds)), round(len(golds) * _CORRUPTED)):
        golds[place] = corrupted(golds[place], weaker[place], chance)
    labels, right = checked(checker, golds, config)
    labels["found"] = right[: round(len(right) * _DOUBTED)].count(False) / right.count(False)
    (RESULTS / "checking.json").write_text(json.dumps({"answers": answers, "labels": labels}) + "\n")


if __name__ == "__main__":
    main()
