"""The tables and pictures of thinking models, from the summaries in results/."""

import json
import textwrap
from pathlib import Path

from recorded_tables import LEAD, ONE_THOUGHT, RESULTS, Figures, Replayed, replayed

from mgv_llm.apps.bench.plots import USUAL, new_figure
from mgv_llm.apps.bench.tables import table

_MODELS = {"qwen3-8b": "Qwen3-8B", "r1-distill-qwen-7b": "R1-Distill-7B"}
_NAMES = {
    ONE_THOUGHT: "one whole thought",
    LEAD: "lead of 2",
    "deer": "DEER",
    "dynasor": "Dynasor",
    "fixed-budget": "a budget of 4,096 tokens",
}
_LOW = "mgv, low effort"


def _thoughts() -> dict[str, Replayed]:
    found = {each.key.rpartition("/")[2]: each for each in replayed("thoughts")}
    return {name: found[model] for model, name in _MODELS.items()}


def _at(found: Figures) -> str:
    return f"{found['accuracy']:.1%} right, {found['tokens']:,.0f} tokens"


def headline() -> str:
    names = {
        ONE_THOUGHT: "One whole thought",
        "deer": "DEER, a published early exit",
        _LOW: "**`mgv --effort low`**",
    }
    names |= {LEAD: "Think again until one answer leads by 2", "mgv": "**`mgv`**"}
    rows = ([name, *(_at(each[entry]) for each in _thoughts().values())] for entry, name in names.items())
    return table(["replayed; tokens generated for one problem", *_thoughts()], rows)


def thoughts() -> str:
    sets = _thoughts()
    ours = [name for name in next(iter(sets.values())).summary["controllers"] if name.startswith("mgv")]
    rows = []
    for entry in (*_NAMES, *ours):
        cells = [_NAMES.get(entry, entry)]
        for found in (each[entry] for each in sets.values()):
            cells += [f"{found['accuracy']:.1%}", f"{found['tokens']:,.0f}, {found['cost']:,.0f}"]
            cells += [f"{found['auroc']:.2f}, {found['ece']:.3f}"]
        rows.append(cells)
    return table(["rule", *(x for name in sets for x in (name, "tokens, cost", "AUROC, ECE"))], rows)


def skipping() -> str:
    rivals = {
        "hybrid": ONE_THOUGHT,
        "glance-reasoned": "one attempt, prose",
        "base-model": "lead of 2, prose",
    }
    rows = []
    for each in (*replayed("skipping"), *replayed("own")):
        file, _, model = each.key.split("/")
        rival = rivals.get(file, ONE_THOUGHT)
        for entry in (name for name in each.summary["controllers"] if name.startswith("mgv")):
            ours, theirs = each[entry], each[rival]
            rows.append(
                [
                    f"{file}, {model}{entry.removeprefix('mgv')}",
                    f"{_NAMES.get(rival, rival)}: {theirs['accuracy']:.1%}",
                    f"{ours['accuracy']:.1%}",
                    f"{ours['tokens'] / theirs['tokens']:.2f}",
                    f"{ours['auroc']:.2f}, {ours['ece']:.3f}",
                ]
            )
    return table(["set", "rival", "`mgv`", "share of its tokens", "AUROC, ECE"], rows)


def live() -> str:
    found = json.loads((RESULTS.parent / "live.json").read_text())
    rows = (
        [name, str(entry["right"]), f"{entry['tokens']:,.0f}", f"{entry['cost']:,.0f}"]
        for name, entry in found["entries"].items()
    )
    return table(["entry", f"right, of {found['problems']}", "tokens", "cost"], rows)


def draw_thought(path: Path) -> None:
    """One live thought, with its text at each probe beside the feeling of knowing there."""
    thought = json.loads((RESULTS.parent / "thought.json").read_text())
    probes, figure = thought["probes"], new_figure(10, 1.5 + 0.75 * len(thought["probes"]))
    words, axes = figure.subplots(1, 2, sharey=True, width_ratios=(5, 4))
    felt, places = [100 * each["knowing"] for each in probes], range(len(probes))
    axes.barh(places, felt, 0.5, color=[USUAL] * (len(probes) - 1) + ["tab:green"])
    axes.axvline(100 * probes[-1]["threshold"], color="black", linestyle=":", linewidth=1)
    for place, probe in zip(places, probes, strict=True):
        text = textwrap.fill(f"…{probe['text']}".replace("$", r"\$"), 62)
        words.text(0, place, f"{probe['at']:,}\ntokens", va="center", color=USUAL, fontsize=9)
        words.text(0.11, place, text, va="center", fontsize=9)
        said = f" would answer {probe['answer']}: {probe['knowing']:.1%}" + ", stopped" * (
            probe is probes[-1]
        )
        axes.text(0, place - 0.3, said, fontsize=9, va="bottom")
    words.axis("off")
    axes.set(xlim=(0, 102), ylim=(len(probes) - 0.5, -0.7), yticks=[])
    axes.set_xlabel("feeling of knowing (%); the dotted line is the threshold")
    figure.suptitle(textwrap.fill(thought["question"].replace("$", r"\$"), 115), fontsize=10)
    figure.savefig(path)
