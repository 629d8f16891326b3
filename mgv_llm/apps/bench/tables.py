"""Summaries as tables: Markdown, and for a live benchmark also CSV and LaTeX."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from mgv_llm.data.runs.cost import figure

_NONE = "n/a"
_IN_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_IN_LATEX |= {sign: f"${sign}$" for sign in "<>|"} | {sign: f"\\{sign}" for sign in "&%$#_{}"}
_MEANS = ("cost", "money", "generated", "computed", "attempts", "seconds", "escalated", "ece", "brier")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def points(difference: Sequence[float], digits: int = 1) -> str:
    """A difference in accuracy and its interval, in percentage points."""
    mean, low, high = (f"{value * 100:+.{digits}f}" for value in difference)
    return f"{mean} ({low} to {high})"


def accuracy(figures: Mapping[str, Any]) -> str:
    low, high = figures["accuracy_interval"]
    return f"{figures['accuracy']:.1%} ({low * 100:.1f} to {high * 100:.1f})"


def as_markdown(summary: Mapping[str, Any]) -> str:
    """The table, what it rests on, and what the Monitor knew."""
    header, *rows = ([cell.replace("|", "\\|") for cell in line] for line in _cells(summary))
    parts = [table(header, rows), _note(summary)]
    if signals := summary["signals"]:
        areas = (
            [name, "{:.2f} ({:.2f} to {:.2f})".format(*x) if x else _NONE] for name, x in signals.items()
        )
        parts.append(
            table(["signal (less: a lower value predicts success)", "AUROC for ending right"], areas)
        )
    return "\n\n".join(parts) + "\n"


def as_latex(summary: Mapping[str, Any]) -> str:
    """A tabular for the booktabs package."""
    cells = _cells(summary)
    escapes = str.maketrans(_IN_LATEX)
    lines = (" & ".join(cell.translate(escapes) for cell in line) + r" \\" for line in cells)
    header, *rows = (re.sub(r"(?<=[ (])-(?=\d)", "$-$", line) for line in lines)
    start = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    return "\n".join([start, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", "\\end{tabular}\n"])


def as_csv(summary: Mapping[str, Any]) -> str:
    """Plain numbers, with shares from 0 to 1. An interval takes the columns NAME_low and NAME_high."""
    rows = []
    for name, found in summary["entries"].items():
        row = {"entry": name, "problems": found["problems"], "seeds": len(summary["seeds"])}
        for column, interval in {
            "accuracy": (found["accuracy"], *found["accuracy_interval"]),
            "first_leads_by": found.get("behind_first"),
            "gain_at_equal_cost": found.get("gain"),
            "saving_at_equal_accuracy": found.get("saving"),
            "auroc": found["auroc"],
        }.items():
            row |= zip((column, f"{column}_low", f"{column}_high"), interval or [None] * 3, strict=True)
        rows.append(row | {x: found[x] for x in _MEANS})
    lines = ([f"{x:.6g}" if isinstance(x, float) else x for x in row.values()] for row in rows)
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([rows[0], *lines])
    return text.getvalue()


FORMATS = {"md": as_markdown, "csv": as_csv, "tex": as_latex}


def _cells(summary: Mapping[str, Any]) -> list[list[str]]:
    """The header and a row an entry, without the columns that no entry has."""
    entries, first = summary["entries"].values(), next(iter(summary["entries"]))

    def column(key: str, show: Callable[[Any], str]) -> list[str]:
        return ["" if key not in x else _NONE if x[key] is None else show(x[key]) for x in entries]

    columns = {
        "entry": list(summary["entries"]),
        "n": column("problems", str),
        "accuracy": [*map(accuracy, entries)],
        f"{first} leads by": column("behind_first", points),
        "cost (tokens)": column("cost", "{:,.0f}".format),
        f"cost ({summary['currency']})": column("money", figure) if summary["currency"] else [],
        "gain at equal cost": column("gain", points),
        "saving at equal accuracy": column("saving", lambda x: "{:.0%} ({:.0%} to {:.0%})".format(*x)),
        "escalated": column("escalated", "{:.0%}".format) if any(x["escalated"] for x in entries) else [],
        "AUROC": column("auroc", lambda interval: f"{interval[0]:.2f}"),
        "ECE": column("ece", "{:.3f}".format),
        "Brier": column("brier", "{:.3f}".format),
    }
    return [*map(list, zip(*([name, *cells] for name, cells in columns.items() if any(cells)), strict=True))]


def _note(summary: Mapping[str, Any]) -> str:
    seeds, first = summary["seeds"], next(iter(summary["entries"]))
    sentences = [
        f"{summary['model']}, seed{'s' * (len(seeds) > 1)} {', '.join(map(str, seeds))}.",
        "Intervals are at 95%, and differences are paired and in points of accuracy.",
        f"The cost is for one problem, and counts a prompt token as {summary['prompt_weight']:g} of a token.",
        f"The gain and the saving are those of {first}, and n/a where the curves cannot be compared.",
    ]
    if learning := summary["learning"]:
        sentences.append(f"Learning took {learning['problems']} problems, at {learning['cost']:,.0f} each.")
    else:
        sentences.append("Every entry started from an empty store, and gold only scored its answers.")
    if trials := summary["strategy_trials"]:
        race = ", ".join(f"`{name}` {share:.0%}" for name, share in trials.items())
        sentences.append(f"The best fixed strategy is `{summary['best_strategy']}` ({race}).")
    if failed := sum(each["failed"] for each in summary["entries"].values()):
        sentences.append(f"{failed} results failed with an error, and count as wrong.")
    return " ".join(sentences)
