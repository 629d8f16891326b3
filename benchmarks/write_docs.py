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
from statistics import fmean, median
from typing import Any

import headline_plot
import replay_figures

from mgv_llm.apps.bench.tables import accuracy, learning_note, points, table

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "benchmarks" / "results"


@cache
def summary(name: str) -> Any:
    return json.loads((RESULTS / f"{name}.json").read_text())


@cache
def replays() -> list[replay_figures.Dataset]:
    return replay_figures.read_datasets(RESULTS / "replay")


def area(interval: list[float] | None) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(*interval) if interval else "undefined"


def live(name: str) -> str:
    entries = summary(name)["entries"]
    rows = [
        [
            entry,
            str(found["problems"]),
            accuracy(found),
            "" if entry == "mgv" else points(found["behind_first"]),
            f"{found['generated']:.0f}",
            f"{found['attempts']:.2f}",
            f"{found['auroc'][0]:.2f}" if found["auroc"] else "none",
            f"{found['ece']:.3f}",
        ]
        for entry, found in entries.items()
    ]
    ours = entries["mgv"]
    note = (
        f"For `mgv`, some attempt was right on {ours['any_attempt_right']:.1%} of problems. Its confidence "
        f"has AUROC {area(ours['auroc'])}.\nThe Monitor's difficulty predicts failure with AUROC "
        f"{area(ours['difficulty_auroc'])}, and the question's length with {area(ours['length_auroc'])}."
    )
    header = ["entry", "n", "accuracy", "mgv leads by", "tokens", "attempts", "AUROC", "ECE"]
    return f"{table(header, rows)}\n\n{note}" + f"\n{learning_note(summary(name))}" * summary(name)["labels"]


def headline() -> str:
    def cell(name: str, entry: str) -> str:
        entries = summary(name)["entries"]
        if not (found := entries.get(entry)):
            return "not run"
        fewer = f" (first {found['problems']} only)" * (found["problems"] < entries["mgv"]["problems"])
        return f"{found['accuracy']:.1%} at {found['generated']:,.0f}{fewer}"

    columns = {"gsm8k": "GSM8K, 0.5B", "gsm8k_larger": "GSM8K, 1.5B", "bbh": "BIG-Bench Hard, 0.5B"}
    rows = [
        [label, *(cell(name, entry) for name in columns)] for entry, label in headline_plot.LABELS.items()
    ]
    ours = [summary(name)["entries"]["mgv"] for name in columns]
    rows.append(
        ["`mgv`'s confidence: AUROC, ECE", *(f"{own['auroc'][0]:.2f}, {own['ece']:.2f}" for own in ours)]
    )
    return table(["right, at tokens a problem", *columns.values()], rows)


def agreement() -> str:
    def share(count: int, total: int) -> str:
        return f"{count / total:.0%} ({count} of {total})"

    rows = [
        [
            pair["first"],
            pair["second"],
            f"{pair['tokens']:.0f}",
            share(*pair["right_when_agreed"]),
            share(*pair["same_when_both_wrong"]),
        ]
        for pair in summary("agreement")["pairs"]
    ]
    return table(
        ["first attempt", "second", "its tokens", "right when they agree", "alike when both wrong"], rows
    )


def replay_means() -> str:
    def cell(dataset: replay_figures.Dataset, name: str) -> str:
        error = fmean(each["controllers"][name]["ece"] for each in dataset.files.values())
        return "{1:.2f}% at {0:.2f}×".format(*dataset.point(name)) + f", ECE {error:.3f}"

    rows = [
        [f"`{name}`", *(cell(each, name) for each in replays())] for name in ("single", "vote-lead", "mgv")
    ]
    return table(["controller", *(f"{each.name}, {len(each.files)} models" for each in replays())], rows)


def replay_files() -> str:
    rows = []
    for name, found in (item for dataset in replays() for item in dataset.files.items()):
        ours, lead = (found["controllers"][key] for key in ("mgv", "vote-lead"))
        versus = [points(lead["behind_first"], 2), f"{ours['tokens'] / lead['tokens']:.2f}"]
        own = [str(found["shuffles"]), accuracy(ours), f"{ours['tokens']:,.0f}"]
        rows.append([name, *own, *versus, f"{ours['ece']:.3f}"])
    header = ["file", "shuffles", "mgv's accuracy", "tokens", "over lead of 2", "share of its tokens", "ECE"]
    return table(header, rows)


def engine() -> str:
    found = summary("engine")
    ours, exact = median(found["rates"]["mgv"]), found["exactness"]
    rows = [
        [
            name,
            f"{median(rates):.1f}",
            ", ".join(f"{rate:.1f}" for rate in rates),
            f"{ours / median(rates):.2f}×",
        ]
        for name, rates in found["rates"].items()
    ]
    return (
        f"The run made {found['calls']} calls, and generated {found['generated']:,} tokens.\n\n"
        f"{table(['engine', 'tokens a second', 'by round', 'speed-up of mgv'], rows)}\n\n"
        f"Over {exact['tokens']} greedy tokens, the engine's log-probabilities were within "
        f"{exact['largest_gap']:.2f} nats of those of `generate`."
    )


def engine_memory() -> str:
    header = [
        "card",
        "the share",
        "peak",
        "most rows at once",
        "at 4,000 tokens",
        "read again, a token written",
    ]
    rows = [
        [
            f"{card} GiB",
            *(f"{own[key]:.1f} GiB" for key in ("room_gib", "peak_gib")),
            *(str(own[key]) for key in ("most_rows", "rows_at_full_length")),
            f"{own['read_again']:.2f}",
        ]
        for card, own in summary("engine_memory").items()
    ]
    return table(header, rows)


def overhead() -> str:
    found = summary("overhead")
    rows = [
        [
            f"{run['episodes']:,}",
            "yes" if run["labelled"] else "no",
            f"{run['attempts']:.1f}",
            f"{run['programs']:.1f}",
            f"{run['tokens']:.0f}",
            f"{run['ms']:.1f}",
            f"{run['cpu_ms']:.1f}",
        ]
        for run in found["runs"]
    ]
    header = ["episodes in the store", "gold", "attempts", "of them Python", "tokens", "ms", "CPU ms"]
    single = found["single_solves"]
    sums = [
        [label, f"{own['attempts']:.1f}", f"{own['ms']:.1f}", f"{own['cpu_ms']:.1f}"]
        for label, own in (("no", single["unlabelled"]), ("yes", single["labelled"]))
    ]
    peaks = ", ".join(f"{size:.0f} MB after {int(count):,}" for count, size in found["peak_mb"].items())
    busy = sum(run["cpu_ms"] for run in found["runs"]) / sum(run["ms"] for run in found["runs"])
    shared = " The core was heavily shared, which also raises the CPU time." * (busy < 0.5)
    return (
        f"The runs had the processor for {busy:.0%} of their time on the clock.{shared}\n\n"
        f"Whole runs of {found['runs'][0]['problems']} word problems, as means for one problem:\n\n"
        f"{table(header, rows)}\n\nSingle sums with one-line replies:\n\n"
        f"{table(['gold', 'attempts', 'ms', 'CPU ms'], sums)}\n\n"
        f"Python's start and the imports take {found['start_seconds']:.1f} s more, once for each command.\n"
        f"The peak memory of a labelled run of sums is {peaks} problems."
    )


def gguf() -> str:
    found = summary("gguf")
    ours, server, with_logprobs, torch = found["contenders"].values()
    labels = ["llama engine", "llama.cpp's server", "the server, with log-probabilities"]
    rows = [
        [
            label,
            f"{own['first_token']:.1f} s",
            f"{own['peak_bytes'] / 1e9:.2f} GB",
            f"{own['one']:.1f}",
            f"{own['batch']:.1f} ({own['rows']} rows)",
            f"{own['run']:.1f}" if "run" in own else "not run",
        ]
        for label, own in zip(
            [*labels, f"torch engine, {torch['dtype']}"], found["contenders"].values(), strict=True
        )
    ]
    threads = f"{found['threads']} thread" + "s" * (found["threads"] > 1)
    clock = "CPU time on a core that other work shared" if found["cpu_time"] else "wall time"
    note = (
        f"These are by {clock}, with {threads} and a file of {found['file_bytes'] / 1e9:.2f} GB.\n"
        f"The run had {found['problems']} problems, and was timed over {ours['requests']} requests and "
        f"{ours['generated']:,} generated tokens.\n"
        f"The llama engine computed {ours['read']:,} prompt tokens, and the server "
        f"{server['read']:,}.\nOn it the llama engine has {ours['run'] / server['run']:.2f} of the server's "
        f"speed, and {ours['run'] / with_logprobs['run']:.2f} of its speed with log-probabilities.\n"
        f"The torch engine has {torch['one'] / ours['one']:.2f} of the llama engine's speed on one request, "
        f"and {torch['batch'] / ours['batch']:.2f} of it on a full batch."
    )
    note += "\nThe other work varied between rows, and can halve a rate." * found["cpu_time"]
    header = ["engine", "first token", "peak memory", "one request", "a full batch", "a run's requests"]
    return f"{table(header, rows)}\n\n{note}"


BLOCKS: dict[str, Callable[[], str]] = {
    **{name: partial(live, name) for name in ("gsm8k", "gsm8k_larger", "bbh", "mawps")},
    **{each.__name__: each for each in (headline, agreement, replay_means, replay_files)},
    **{each.__name__: each for each in (engine, engine_memory, gguf, overhead)},
}


def main() -> None:
    for page in (ROOT / "README.md", ROOT / "docs" / "benchmarks.md", ROOT / "docs" / "engines.md"):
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
        headline_plot.draw(summary, ROOT / "docs" / "images" / "first-run.png")


if __name__ == "__main__":
    main()
