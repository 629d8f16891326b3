"""A benchmark's summary as pictures."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mgv_llm.errors import import_extra

BenchSummary = Mapping[str, Any]
OURS, USUAL, BEST_FIXED = "#0b6bcb", "#6b7280", "#d97706"
_MARKERS = "osD^vPX*<>"


def new_figure(width: float, height: float) -> Any:
    return import_extra("matplotlib.figure", "plots", "drawing plots").Figure(
        (width, height), 130, layout="constrained"
    )


def draw_all(summary: BenchSummary, folder: Path, prefix: str = "") -> None:
    """Write accuracy.png, and confidence.png: reliability, risk against coverage and any learning curve."""
    layouts: dict[str, tuple[float, list[Callable[[Any, BenchSummary], None]]]] = {
        "accuracy": (8.5, [_accuracy_against_cost]),
        "confidence": (12, [_reliability, _risk_against_coverage, _learning_curve]),
    }
    if "learning" not in summary:
        layouts["confidence"] = 8.5, [_reliability, _risk_against_coverage]
    for name, (width, panels) in layouts.items():
        figure = new_figure(width, 4.2)
        for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            axes.grid(alpha=0.25)
            panel(axes, summary)
        figure.savefig(folder / f"{prefix}{name}.png")


def _accuracy_against_cost(axes: Any, summary: BenchSummary) -> None:
    used: dict[str, int] = {}
    for name, found in summary["entries"].items():
        colour = OURS if found["controller"] == "mgv" else BEST_FIXED if found["strategy"] else USUAL
        marker = _MARKERS[used.setdefault(colour, 0) % len(_MARKERS)]
        used[colour] += 1
        tokens = max(found["cost"], 1)
        axes.plot(
            [tokens] * 2, [bound * 100 for bound in found["accuracy_interval"]], color=colour, alpha=0.35
        )
        axes.plot(tokens, found["accuracy"] * 100, marker, color=colour, label=name)
    axes.set(
        xscale="log",
        xlabel="cost per problem, in generated tokens",
        ylabel="accuracy (%), with 95% interval",
        ylim=(0, None),
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_title(f"Accuracy against cost: {summary['model'].rpartition('@')[0]}")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)


def _reliability(axes: Any, summary: BenchSummary) -> None:
    name, found = next(iter(summary["entries"].items()))
    said, right, counts = zip(*found["reliability"], strict=True)
    axes.plot([0, 1], [0, 1], "--", color=USUAL)
    axes.plot(said, right, "o-", color=OURS)
    for point, count in zip(zip(said, right, strict=True), counts, strict=True):
        axes.annotate(str(count), point, xytext=(-4, 7), textcoords="offset points", fontsize=8, ha="right")
    axes.set(title=f"Reliability of {name} (with counts)", xlabel="confidence", ylabel="share correct")


def _risk_against_coverage(axes: Any, summary: BenchSummary) -> None:
    first, *others = summary["entries"].items()
    rivals = sorted(
        (item for item in others if item[1]["controller"] != "mgv"), key=lambda item: -item[1]["accuracy"]
    )
    for (name, found), colour in zip([first, *rivals], (OURS, BEST_FIXED, USUAL), strict=False):
        axes.plot(*zip(*found["risk_coverage"], strict=True), ".-", color=colour, label=name)
    axes.set(
        title="Risk against coverage",
        xlabel="share answered",
        ylabel="share of those wrong",
        xlim=(0, 1),
        ylim=(0, 1),
    )
    axes.legend(fontsize=8)


def _learning_curve(axes: Any, summary: BenchSummary) -> None:
    curve = summary["learning"]["curve"]
    seen = [point["problems"] for point in curve]
    axes.plot(seen, [point["accuracy"] * 100 for point in curve], "o-", color=OURS)
    axes.set(title="Learning, exploration included", xlabel="problems seen", ylim=(0, None))
    axes.set_ylabel("accuracy (%)", color=OURS)
    twin = axes.twinx()
    twin.plot(seen, [point["generated"] for point in curve], "s--", color=BEST_FIXED)
    twin.set_ylabel("generated tokens per problem", color=BEST_FIXED)
    twin.set_ylim(0, None)
