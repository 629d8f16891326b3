"""A benchmark's figures as pictures, whether it was live or replayed."""

import io
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

from mgv_llm.apps.bench.plan import NO_THINKING
from mgv_llm.errors import import_extra

Figures = Mapping[str, Any]
OURS, USUAL = "#0b6bcb", "#6b7280"
_COLOURS = (OURS, USUAL, "#d97706", "#0f8a5f", "#b0399a", "#c0392b", "#0e9aa7", "#7a5c1e", "#111827")
_MARKERS = "osD^vPX*"
_LEAST_IN_BIN = 5  # answers
FILES = ("curve.svg", "curve.png", "confidence.png")


def new_figure(width: float, height: float) -> Any:
    return import_extra("matplotlib.figure", "plots", "drawing plots").Figure(
        (width, height), 130, layout="constrained"
    )


def draw_curves(axes: Any, curves: Mapping[str, Sequence[Figures]], title: str) -> None:
    """Accuracy against cost, with a line for each method and the first on top.

    A point has a "cost" and an "accuracy", and may have an "accuracy_interval" and a "label".
    """
    styles = _styles([name.removesuffix(NO_THINKING) for name in curves])
    for place, (name, unordered) in enumerate(curves.items()):
        points = sorted(unordered, key=lambda point: point["cost"])
        places = [(max(point["cost"], 1), point["accuracy"] * 100) for point in points]
        style = styles[name.removesuffix(NO_THINKING)]
        quick = {"linestyle": "--", "markerfacecolor": "white"} if name.endswith(NO_THINKING) else {}
        axes.plot(*zip(*places, strict=True), label=_plain(name), zorder=3 + (not place), **style, **quick)
        for point, (x, y) in zip(points, places, strict=True):
            bounds = [100 * bound for bound in point.get("accuracy_interval", ())]
            axes.plot([x] * len(bounds), bounds, color=style["color"], alpha=0.2)
            if len({*places}) > 1 and (not place or point is points[-1]):  # more labels would overlap
                offset, side = ((5, -11), "left") if place else ((-5, 5), "right")
                look = {"textcoords": "offset points", "ha": side, "fontsize": 8, "color": style["color"]}
                axes.annotate(point.get("label", ""), (x, y), offset, **look)
    axes.set(title=_plain(title), xscale="log", ylabel="accuracy (%), with 95% interval")
    axes.set_xlabel("cost of a problem (generated tokens + weighted prompt tokens)")
    low, high = axes.get_xlim()
    steps = (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
    ticks = [round(step * 10**power) for power in range(7) for step in steps]
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlim(low / 1.1, high * (high / low) ** 0.12)
    axes.grid(alpha=0.25)
    axes.legend(fontsize=9, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def pictures(summary: Figures) -> dict[str, bytes]:
    """The files of a live benchmark, by name."""
    curve, confidence = new_figure(8.5, 4.6), new_figure(10, 4.2)
    title = f"Accuracy against cost: {summary['model'].rsplit('@', 1)[0]}"
    draw_curves(curve.subplots(), summary["curves"], title)
    reliable, risky = confidence.subplots(1, 2)
    reliable.plot([0, 1], [0, 1], ":", color=USUAL)
    for name, style in _styles(list(summary["entries"])).items():
        found = summary["entries"][name]
        bins = [each[:2] for each in found["reliability"] if each[2] >= _LEAST_IN_BIN]
        reliable.plot(*zip(*bins, strict=True), markersize=4, **style)
        risky.plot(*zip(*found["risk_coverage"], strict=True), markersize=4, label=_plain(name), **style)
    reliable.set(
        title=f"Reliability (bins of {_LEAST_IN_BIN} or more)",
        xlabel="each entry's own confidence",
        ylabel="share right",
    )
    risky.set(title="Risk against coverage", xlabel="share of answers kept", ylabel="share of those wrong")
    confidence.legend(fontsize=9, frameon=False, loc="outside right center")
    return {name: _picture(curve if name.startswith("curve") else confidence, name) for name in FILES}


def _picture(figure: Any, name: str) -> bytes:
    figure.savefig(stream := io.BytesIO(), format=name.partition(".")[2])
    return stream.getvalue()


def _styles(names: Sequence[str]) -> dict[str, dict[str, str]]:
    looks = zip(dict.fromkeys(names), cycle(_COLOURS), cycle(_MARKERS))
    return {name: {"color": colour, "marker": marker} for name, colour, marker in looks}


def _plain(text: str) -> str:
    """matplotlib takes what stands between two dollar signs for mathematics."""
    return text.replace("$", r"\$")
