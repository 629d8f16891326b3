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
_HEADLINE = ("faithful-gsm8k/", "mot-dates-navigate/navigate/")  # whole datasets, with every model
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


def _at(found: Figures) -> str:
    return f"{found['accuracy']:.1%} at {found['cost']:,.0f}"


def _overall() -> str:
    sets = replayed("first_runs")
    leads, shares = zip(*(each.versus() for each in sets), strict=True)
    total = sum(each["mgv"]["cost"] for each in sets) / sum(each.best()["cost"] for each in sets)
    ranks = sum(each["mgv"]["auroc"] >= each.best()["auroc"] for each in sets)
    exact = sum(each["mgv"]["ece"] <= (0.08 if each["mgv"]["accuracy"] >= 0.7 else 0.12) for each in sets)
    return (
        f"Over all {len(sets)} recorded sets, `mgv` is {fmean(leads):+.1f} points from the best lead of 2 on "
        f"average.\nIt is more than half a point behind on {sum(lead < -0.5 for lead in leads)} of them, "
        f"and {min(leads):+.1f} at worst.\nIt costs {geometric_mean(shares):.2f} times as much as a "
        f"geometric mean, and {total:.2f} times in total.\n"
        f"Its confidence ranks answers at least as well as that vote's share on {ranks} sets.\n"
        f"Its calibration error is within 0.08, or 0.12 where under 70% are right, on {exact}."
    )


def headline() -> str:
    sets = replayed("first_runs")
    worst = sorted(sets, key=lambda each: each.versus()[0])[:2]
    shown = [each for each in sets if each.key.startswith(_HEADLINE) and each not in worst] + worst
    rows = [
        [x.name, _at(x.best("one attempt")), _at(x.best()), _at(x.best("vote of 8")), f"**{_at(x['mgv'])}**"]
        for x in shown
    ]
    return (
        f"{table(['right, at cost', 'one attempt', 'lead of 2', 'vote of 8', '`mgv`'], rows)}\n\n{_overall()}"
    )


def first_runs() -> str:
    rows = [
        [
            each.name,
            str(each.summary["problems"]),
            _at(each["mgv"]),
            points(each.best()["behind_first"]),
            f"{each.versus()[1]:.2f}",
            f"{each['mgv']['auroc']:.2f}, {each.best()['auroc']:.2f}",
            f"{each['mgv']['ece']:.3f}",
        ]
        for each in replayed("first_runs")
    ]
    header = ["set", "n", "`mgv`", "over the best lead of 2", "share of its cost", "AUROC: ours, its", "ECE"]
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


def letters() -> str:
    rows = [
        [
            each.key.rpartition("/")[2],
            f"{each['mgv']['accuracy']:.1%}",
            *(
                f"{x:.3f}"
                for x in (each.summary["letter_auroc"], each["mgv"]["difficulty_auroc"], each["mgv"]["auroc"])
            ),
            *(f"{each[entry]['ece']:.3f}" for entry in ("mgv", "after labels")),
        ]
        for each in replayed("letters")
    ]
    header = ["model", "right", "AUROC: the letter", "difficulty", "confidence", "ECE", "ECE after 50 labels"]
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
            *(f"{mean(sets, entry, 'accuracy'):.1%}" for entry in ("single", "vote-lead", "mgv")),
            f"{100 * (mean(sets, 'mgv', 'accuracy') - mean(sets, 'vote-lead', 'accuracy')):+.2f}",
            f"{fmean(each['mgv']['tokens'] / each['vote-lead']['tokens'] for each in sets):.2f}",
            f"{mean(sets, 'mgv', 'ece'):.3f}",
        ]
        for dataset, sets in datasets.items()
    ]
    header = [
        "dataset",
        "one sample",
        "lead of 2",
        "`mgv`",
        "points over lead of 2",
        "share of its tokens",
        "ECE",
    ]
    return table(header, rows)
