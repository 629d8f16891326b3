"""The replay summaries by dataset. Tokens are multiples of one sample's, so each model counts alike."""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from mgv_llm.bench.plots import BEST_FIXED, OURS, USUAL, new_figure

NAMES = {"math500": "MATH-500", "gpqa": "GPQA Diamond", "aime2024": "AIME 2024"}
Point = tuple[float, float]  # tokens, accuracy in percent


@dataclass(frozen=True)
class Dataset:
    name: str
    files: dict[str, Any]

    def point(self, controller: str) -> Point:
        return self._mean([summary["controllers"][controller] for summary in self.files.values()])

    def curve(self, controller: str) -> list[Point]:
        settings = zip(*(summary["curves"][controller] for summary in self.files.values()), strict=True)
        return sorted({self.point(controller), *(self._mean(list(each)) for each in settings)})

    def above_lead_curve(self, point: Point | None = None) -> float:
        """Points of accuracy over lead-k stopping at equal tokens. Between two k, a mix of them is a line."""
        tokens, accuracy = point or self.point("mgv")
        return accuracy - float(np.interp(tokens, *zip(*self.curve("vote-lead"), strict=True)))

    def _mean(self, figures: list[Any]) -> Point:
        ones = [summary["controllers"]["single"]["tokens"] for summary in self.files.values()]
        tokens = fmean(each["tokens"] / one for each, one in zip(figures, ones, strict=True))
        return tokens, 100 * fmean(each["accuracy"] for each in figures)


def read_datasets(folder: Path) -> list[Dataset]:
    files: dict[str, dict[str, Any]] = defaultdict(dict)
    for path in sorted(folder.glob("*.json")):
        files[path.stem.partition("_")[0]][path.stem] = json.loads(path.read_text())
    return [Dataset(name, files[key]) for key, name in NAMES.items()]


def draw(datasets: list[Dataset], path: Path) -> None:
    figure = new_figure(12, 3.8)
    for axes, dataset in zip(figure.subplots(1, len(datasets)), datasets, strict=True):
        axes.plot(
            *zip(*dataset.curve("vote-lead"), strict=True), "s-", color=BEST_FIXED, label="lead of k votes"
        )
        axes.plot(*zip(*dataset.curve("mgv"), strict=True), ".-", color=OURS, label="mgv, by thrift")
        axes.plot(*dataset.point("mgv"), "o", color=OURS, markersize=9, label="mgv, default")
        axes.plot(*dataset.point("adaptive-consistency"), "^", color=USUAL, label="Adaptive-Consistency")
        axes.plot(*dataset.point("self-consistency"), "D", color=USUAL, label="vote of 40")
        axes.set(title=dataset.name, xscale="log", xlabel="tokens, in samples' worth", ylabel="accuracy (%)")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.25)
    figure.axes[0].legend(fontsize=8)
    figure.savefig(path)
