"""The README's plot: accuracy against tokens on a first run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mgv_llm.apps.bench.plots import BEST_FIXED, OURS, USUAL, new_figure

LABELS = {
    "mgv, low effort": "`mgv --effort low`",
    "mgv": "**`mgv`**",
    "mgv, high effort": "`mgv --effort high`",
    "single": "one step-by-step attempt",
    "single, direct": "one bare answer",
    "single, python_function": "one Python function",
    "single, python_examples": "one program, after examples",
    "generate-verify": "generate, and retry until the model approves",
    "vote-lead": "vote until one answer leads by 2",
    "vote-lead, python_function": "the same vote, among Python functions",
    "self-consistency": "vote of 8",
}
_PANELS = {
    "gsm8k": "GSM8K, Qwen2.5-Coder-0.5B",
    "gsm8k_larger": "GSM8K, Qwen2.5-Coder-1.5B",
    "bbh": "BIG-Bench Hard, Qwen2.5-Coder-0.5B",
}
_RULES = {
    "single": ("s", "one attempt"),
    "generate-verify": ("^", "generate-verify"),
    "vote-lead": ("D", "vote to a lead of 2"),
    "self-consistency": ("P", "vote of 8"),
}


def draw(summary: Callable[[str], Any], path: Path) -> None:
    figure, legend = new_figure(12, 4.4), {}
    for axes, (name, title) in zip(figure.subplots(1, len(_PANELS)), _PANELS.items(), strict=True):
        entries = summary(name)["entries"]
        whole = {key: each for key, each in entries.items() if each["problems"] == entries["mgv"]["problems"]}
        levels = [whole[key] for key in LABELS if key.startswith("mgv") and key in whole]
        (legend["mgv (large dot: default effort)"],) = axes.plot(
            *zip(*map(_point, levels), strict=True), ".-", color=OURS
        )
        axes.plot(*_point(whole["mgv"]), "o", color=OURS, markersize=10)
        axes.vlines(
            whole["mgv"]["generated"], *(x * 100 for x in whole["mgv"]["accuracy_interval"]), OURS, alpha=0.4
        )
        for found in (each for each in whole.values() if each["controller"] != "mgv"):
            marker, rule = _RULES[found["controller"]]
            colour, form = (
                (BEST_FIXED, "program") if "python" in (found["strategy"] or "") else (USUAL, "no program")
            )
            (legend[f"{rule}, {form}"],) = axes.plot(*_point(found), marker, color=colour)
        axes.set(title=title, xscale="log", xlabel="generated tokens a problem")
        axes.xaxis.set_major_locator(_ticks())
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel("accuracy (%); the bar is a 95% interval")
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    figure.savefig(path)


def _point(found: Any) -> tuple[float, float]:
    return found["generated"], found["accuracy"] * 100


def _ticks() -> Any:
    from matplotlib.ticker import LogLocator

    return LogLocator(subs=(1, 2, 5))
