"""The tables of the replayed figures, from the summaries in results/recorded."""

import json
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

from mgv_llm.apps.bench.hand_loops import ADAPTIVE
from mgv_llm.apps.bench.tables import points, table

RESULTS = Path(__file__).with_name("results") / "recorded"
DATASETS = {
    "gsm8k": "GSM8K",
    "svamp": "SVAMP",
    "aqua": "AQuA",
    "date": "dates",
    "navigate": "navigation",
    "theoremqa": "TheoremQA",
    "bbh": "BIG-Bench Hard",
    "rgym": "Reasoning Gym",
    "math500": "MATH-500",
    "gpqa_diamond": "GPQA Diamond",
    "aime2024": "AIME 2024",
}
_HIDDEN_THOUGHTS = ("qwq-32b", "deepseek-r1")  # their recordings do not count the thinking
ONE_THOUGHT, LEAD = "one attempt, thought", f"{ADAPTIVE}, thought"
Figures = dict[str, Any]


@dataclass(frozen=True)
class Replayed:
    """One dataset as one model answered it."""

    key: str
    summary: dict[str, Any]

    @property
    def name(self) -> str:
        file, dataset, model = self.key.split("/")
        sampled = file.startswith(("mot", "pot")) and dataset != "navigate"  # another file has these too
        return f"{DATASETS[dataset]}{' (sampled)' * sampled}, {model}"

    def __getitem__(self, entry: str) -> Figures:
        return self.summary["controllers"][entry]

    def best(self, rule: str = ADAPTIVE) -> Figures:
        """The most accurate hand-written loop under a rule, picked in hindsight. The cheaper of equals."""
        loops = (found for name, found in self.summary["controllers"].items() if name.startswith(rule))
        return max(loops, key=lambda found: (found["accuracy"], -found["cost"]))

    def versus(self, entry: str = "mgv") -> tuple[float, float]:
        """An entry's lead in points over the best adaptive loop, and its share of that loop's cost."""
        ours, best = self[entry], self.best()
        return 100 * (ours["accuracy"] - best["accuracy"]), ours["cost"] / best["cost"]

    def is_beaten(self, entry: str) -> bool:
        """Whether some hand-written loop is both more accurate and cheaper."""
        loops = (
            x
            for name, x in self.summary["controllers"].items()
            if name.startswith(("one ", "lead ", "vote "))
        )
        return any(x["accuracy"] > self[entry]["accuracy"] and x["cost"] < self[entry]["cost"] for x in loops)


@cache
def replayed(name: str) -> list[Replayed]:
    return [Replayed(*item) for item in json.loads((RESULTS / f"{name}.json").read_text()).items()]


def _overall() -> str:
    sets = replayed("first_runs")
    leads = [each.versus()[0] for each in sets]
    share = geometric_mean(each.versus()[1] for each in sets if not each.key.endswith(_HIDDEN_THOUGHTS))
    return (
        f"Over all {len(sets)} sets, `mgv` is {fmean(leads):+.1f} points from the best lead of 2 on "
        f"average, at {share:.2f} of its cost\nas a geometric mean. It is more than a point behind on "
        f"{sum(lead < -1 for lead in leads)} of them."
    )


def labelling() -> str:
    found = json.loads((RESULTS.parent / "labelling.json").read_text())["entries"]
    shown = {"accuracy": ".1%", "cost": ".0f", "cached": ".0%", "auroc": ".2f", "ece": ".3f"}
    rows = ([name, *(format(own[key], how) for key, how in shown.items())] for name, own in found.items())
    return table(["entry", "accuracy", "cost (tokens)", "prompt cached", "AUROC", "ECE"], rows)


def first_runs() -> str:
    rows = [
        [
            each.name,
            f"{each['mgv']['accuracy']:.1%}",
            points(each.best()["behind_first"]),
            "" if each.key.endswith(_HIDDEN_THOUGHTS) else f"{each.versus()[1]:.2f}",
            f"{each['mgv']['auroc']:.2f}, {each.best()['auroc']:.2f}",
            f"{each['mgv']['ece']:.3f}",
        ]
        for each in replayed("first_runs")
    ]
    header = ["set", "`mgv`", "over the best lead of 2", "share of its cost", "AUROC: ours, its", "ECE"]
    return f"{table(header, rows)}\n\n{_overall()}"


def variants() -> str:
    sets = replayed("variants")
    entries = [
        name for name in sets[0].summary["controllers"] if not name.startswith(("one ", "lead ", "vote "))
    ]
    rows = [
        [
            f"`{entry}`" if "," not in entry else entry,
            f"{fmean(each[entry]['accuracy'] for each in sets):.1%}",
            f"{geometric_mean(each[entry]['cost'] / each['mgv']['cost'] for each in sets):.2f}",
            f"{fmean(each[entry]['auroc'] or 0.5 for each in sets):.3f}",
            f"{fmean(each[entry]['ece'] for each in sets):.3f}",
            str(sum(each.is_beaten(entry) for each in sets)),
        ]
        for entry in entries
    ]
    header = [
        "entry",
        "accuracy",
        "share of `mgv`'s cost",
        "AUROC",
        "ECE",
        f"sets of {len(sets)} where a loop beats it",
    ]
    return table(header, rows)


def answers() -> str:
    datasets = defaultdict(list)
    for each in replayed("answers"):
        datasets[each.key.split("/")[1]].append(each)

    def mean(sets: list[Replayed], entry: str, figure: str) -> float:
        return fmean(each[entry][figure] for each in sets)

    rows = [
        [
            f"{DATASETS[dataset]}, {len(sets)} models",
            *(f"{mean(sets, entry, 'accuracy'):.1%}" for entry in (ONE_THOUGHT, LEAD, "mgv")),
            f"{fmean(each['mgv']['tokens'] / each[LEAD]['tokens'] for each in sets):.2f}",
            f"{mean(sets, 'mgv', 'ece'):.3f}",
        ]
        for dataset, sets in datasets.items()
    ]
    header = [
        "dataset",
        "one sample",
        "lead of 2",
        "`mgv`",
        "share of its tokens",
        "ECE",
    ]
    return table(header, rows)
