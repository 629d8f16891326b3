"""Writes every measured figure of docs/benchmarks.md and the README from the summaries in results/.

A page holds `<!-- name -->` ... `<!-- end -->` around each block. With --check, nothing is written, and the
exit status says whether the pages are up to date.
"""

import json
import re
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import Any

import replay_figures

from mgv_llm.bench import plots
from mgv_llm.bench.plan import BEST
from mgv_llm.bench.tables import accuracy, learning_note, live_table, points, table

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "benchmarks" / "results"


@cache
def summary(name: str) -> Any:
    return json.loads((RESULTS / f"{name}.json").read_text())


@cache
def replays() -> list[replay_figures.Dataset]:
    return replay_figures.read_datasets(RESULTS / "replay")


def best_baseline(name: str) -> tuple[str, Any]:
    """The most accurate baseline with the best fixed strategy, among those run on the whole test split."""
    entries = summary(name)["entries"]
    whole = entries["mgv"]["problems"]
    rivals = [
        (entry, found)
        for entry, found in entries.items()
        if found["strategy"] == BEST and found["problems"] == whole
    ]
    return max(rivals, key=lambda item: (item[1]["accuracy"], -item[1]["generated"]))


def area(interval: list[float] | None) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(*interval) if interval else "undefined"


def targets() -> str:
    entries = summary("mawps")["entries"]
    ours, plain, (name, best) = entries["mgv"], entries["generate-verify"], best_baseline("mawps")
    math = replays()[0]
    (tokens, found), vote, adaptive = map(math.point, ("mgv", "self-consistency", "adaptive-consistency"))
    cheapest = entries["single + best"]
    leads = {dataset.name: dataset.above_lead_curve() for dataset in replays()}
    rows = [
        (
            "+15 points over `generate-verify`, with fewer generated tokens and no more time",
            f"{points(plain['behind_first'])}; "
            f"{ours['generated']:.0f} tokens against {plain['generated']:.0f}; "
            f"{ours['seconds']:.2f} s against {plain['seconds']:.2f}",
            plain["behind_first"][0] >= 0.15
            and ours["generated"] < plain["generated"]
            and ours["seconds"] <= plain["seconds"],
        ),
        (
            "+4 points over the best baseline with the best fixed strategy, at no more generated tokens",
            f"{points(best['behind_first'])} over `{name}`; "
            f"{ours['generated']:.1f} tokens against {best['generated']:.1f}",
            best["behind_first"][0] >= 0.04 and ours["generated"] <= best["generated"],
        ),
        (
            "the same, over the cheapest of those baselines",
            f"{points(cheapest['behind_first'])} over `single + best`; "
            f"{ours['generated']:.1f} tokens against {cheapest['generated']:.1f}",
            cheapest["behind_first"][0] >= 0.04 and ours["generated"] <= cheapest["generated"],
        ),
        (
            "difficulty predicts failure with AUROC 0.72, above length alone",
            f"{area(ours['difficulty_auroc'])}; length {area(ours['length_auroc'])}",
            ours["difficulty_auroc"][0] >= max(0.72, ours["length_auroc"][0]),
        ),
        ("confidence has AUROC 0.82", area(ours["auroc"]), ours["auroc"][0] >= 0.82),
        ("confidence has ECE 0.05", f"{ours['ece']:.3f}", ours["ece"] <= 0.05),
        (
            "replay, MATH-500: within 0.25 points of a vote of 40, "
            "at a third of Adaptive-Consistency's tokens",
            f"{vote[1] - found:.2f} points behind, at {tokens / adaptive[0]:.2f} of its tokens",
            vote[1] - found <= 0.25 and tokens <= adaptive[0] / 3,
        ),
        (
            "replay: on or above the curve of lead-k stopping on each dataset",
            ", ".join(f"{dataset} {lead:+.2f}" for dataset, lead in leads.items()) + " points",
            min(leads.values()) >= 0,
        ),
    ]
    return table(["target", "measured", "met"], [(a, b, "yes" if met else "**no**") for a, b, met in rows])


def headline() -> str:
    entries = summary("mawps")["entries"]
    names = dict.fromkeys(
        ["mgv", "generate-verify", "single + best", best_baseline("mawps")[0], "self-consistency + best"]
    )
    rows = [
        [
            f"`{name}`",
            accuracy(entries[name]),
            *(f"{entries[name][key]:.0f}" for key in ("generated", "computed")),
            f"{entries[name]['ece']:.3f}",
        ]
        for name in names
    ]
    return table(
        ["controller", "accuracy (95% interval)", "tokens generated", "tokens computed", "calibration error"],
        rows,
    )


def live(name: str, learning: bool) -> str:
    ours = summary(name)["entries"]["mgv"]
    note = (
        f"For `mgv`, some attempt was right on {ours['any_attempt_right']:.1%} of problems, and difficulty "
        f"predicts failure with AUROC {area(ours['difficulty_auroc'])}."
    )
    return f"{live_table(summary(name))}\n\n{note}" + f" {learning_note(summary(name))}" * learning


def signals() -> str:
    found = summary("signals")
    rows = [[f"`{name.rstrip(':')}`", f"{saved:+.4f}"] for name, saved in found["signal_worth"].items()]
    return table(["signal", f"held-out log-loss saved, in nats (n = {found['held_out']['count']})"], rows)


def replay_means() -> str:
    names = ["single", "vote-lead", "mgv", "adaptive-consistency", "self-consistency"]
    rows = [
        [f"`{name}`", *("{1:.2f}% at {0:.2f}×".format(*each.point(name)) for each in replays())]
        for name in names
    ]
    return table(["controller", *(f"{each.name}, {len(each.files)} models" for each in replays())], rows)


def replay_files() -> str:
    rows = []
    for name, found in (item for dataset in replays() for item in dataset.files.items()):
        ours, lead, vote = (found["controllers"][key] for key in ("mgv", "vote-lead", "self-consistency"))
        versus = [
            points(lead["behind_first"], 2),
            f"{ours['tokens'] / lead['tokens']:.2f}",
            points(vote["behind_first"], 2),
        ]
        rows.append(
            [
                name,
                str(found["shuffles"]),
                accuracy(ours),
                f"{ours['tokens']:,.0f}",
                *versus,
                f"{ours['ece']:.3f}",
            ]
        )
    header = [
        "file",
        "shuffles",
        "mgv accuracy",
        "tokens",
        "over lead-2",
        "tokens / lead-2's",
        "over a vote of 40",
        "ECE",
    ]
    return table(header, rows)


def engine() -> str:
    found = summary("engine")
    ours = median(found["rates"]["mgv"])
    rows = [
        [
            name,
            f"{median(rates):.0f}",
            ", ".join(f"{rate:.0f}" for rate in rates),
            f"{ours / median(rates):.2f}×",
            f"{median(rates) / found['limit']:.0%}",
        ]
        for name, rates in found["rates"].items()
    ]
    return table(
        ["engine", "tokens a second", "by round", "mgv's speed-up", "share of the multiplication limit"], rows
    )


def overhead() -> str:
    found = summary("overhead")
    keys = ["unlabelled_mean", "labelled_median", "labelled_mean", "open"]
    rows = [
        [f"{int(size):,}", *(f"{own[key]:.1f}" for key in keys)] for size, own in found["solve_ms"].items()
    ]
    header = [
        "episodes in the store",
        "solve, mean ms",
        "with gold, median ms",
        "with gold and refits, mean ms",
        "opening, ms",
    ]
    peaks = ", ".join(f"{peak:.0f} MB for {int(count):,}" for count, peak in found["peak_mb"].items())
    return f"{table(header, rows)}\n\nPeak memory of a labelled run, the model apart: {peaks} problems."


def monitoring() -> str:
    found = summary("monitoring")
    run, monitor = found["run_seconds"], found["monitor_seconds"]
    return (
        f"On {found['problems']} problems, a default run took {run:.0f} s, "
        f"of which monitoring took {monitor:.1f} s: {monitor / run:.1%}."
    )


BLOCKS: dict[str, Callable[[], str]] = {
    **{
        name: partial(live, name, name in ("mawps", "gemma")) for name in ("mawps", "svamp", "gsm8k", "gemma")
    },
    **{
        each.__name__: each
        for each in (targets, headline, signals, replay_means, replay_files, engine, overhead, monitoring)
    },
}


def main() -> None:
    for page in (ROOT / "README.md", ROOT / "docs" / "benchmarks.md"):
        old = page.read_text(encoding="utf-8")
        new = re.sub(
            r"(?s)<!-- (\w+) -->.*?<!-- end -->",
            lambda m: f"<!-- {m[1]} -->\n{BLOCKS[m[1]]()}\n<!-- end -->",
            old,
        )
        if "--check" not in sys.argv:
            page.write_text(new, encoding="utf-8")
        elif new != old:
            sys.exit(f"{page.name} differs from the summaries; run benchmarks/write_docs.py")
    if "--check" not in sys.argv:
        plots.draw_all(summary("mawps"), ROOT / "docs" / "images", "mawps-")
        replay_figures.draw(replays(), ROOT / "docs" / "images" / "replay.png")


if __name__ == "__main__":
    main()
