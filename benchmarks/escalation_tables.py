"""The tables and the plot of escalation and of checking, from the summaries in results/recorded."""

import json
from pathlib import Path
from typing import Any

from recorded_tables import DATASETS, RESULTS

from mgv_llm.apps.bench.live import LARGER_ALONE
from mgv_llm.apps.bench.plots import USUAL, new_figure
from mgv_llm.apps.bench.tables import points, table


def _summary(name: str) -> Any:
    return json.loads((RESULTS / f"{name}.json").read_text())


def _pairs() -> dict[str, dict[str, Any]]:
    found = {}
    for key, summary in _summary("pairs").items():
        _, dataset, small, large = key.split("/")
        found[f"{DATASETS.get(dataset, 'MMLU')}, {small} to {large}"] = summary["controllers"]
    return found


def _alone(entries: dict[str, Any]) -> Any:
    return entries.get("one attempt, prose") or entries["one attempt, direct"]


def pairs() -> str:
    rows = [
        [
            name,
            *(f"{each['accuracy']:.1%}" for each in (_alone(own), own[LARGER_ALONE], own["mgv"])),
            points(own[LARGER_ALONE]["behind_first"]),
            f"{own['mgv']['escalated']:.0%}",
            f"{own['mgv']['cost'] / own[LARGER_ALONE]['cost']:.2f}",
            f"{own['mgv']['kept_ece']:.3f}" if "kept_ece" in own["mgv"] else "none kept",
        ]
        for name, own in _pairs().items()
    ]
    header = [
        "set and models",
        "the smaller alone",
        "the larger alone",
        "`mgv`",
        "over the larger",
        "escalated",
    ]
    return table([*header, "share of the larger's cost", "ECE of the rows kept"], rows)


def checking() -> str:
    found = _summary("checking")
    names = {"answers": "gpt-3.5-turbo's answers", "labels": "the gold, 5% of it corrupted"}
    rows = [
        [
            names[key],
            f"{own['right']:.1%}",
            f"{own['auroc']:.3f}",
            f"{own['ece']:.3f}",
            f"{own['cost']:.0f}",
        ]
        for key, own in found.items()
    ]
    return (
        f"{table(['gpt-4 checks', 'right', 'AUROC', 'ECE', 'cost'], rows)}\n\nThe tenth that it doubts most "
        f"holds {found['labels']['found']:.0%} of the corrupted answers."
    )


def draw(path: Path) -> None:
    figure = new_figure(8.5, 4.2)
    axes = figure.subplots()
    for name, own in _pairs().items():
        entries = _alone(own), own["mgv"], own[LARGER_ALONE]
        costs = [each["cost"] / own[LARGER_ALONE]["cost"] for each in entries]
        right = [100 * each["accuracy"] for each in entries]
        (line,) = axes.plot(costs, right, "o:", markerfacecolor="white", linewidth=1, markersize=5)
        axes.plot(costs[1], right[1], "o", color=line.get_color(), markersize=8, label=name)
    axes.axvline(1, color=USUAL, linewidth=1)
    axes.set(
        title="The smaller model, mgv (filled) and the larger model (replayed)",
        xlabel="share of the larger model's cost, at 20 times the price",
        ylabel="accuracy (%)",
    )
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right", fontsize=8, framealpha=0.9)
    figure.savefig(path)
