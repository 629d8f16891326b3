"""How long the report on a large run takes to write, to open in headless Chromium, and to respond.

The rows are those of a scripted model with a few hundred tokens a problem, repeated under new questions.

    python benchmarks/report_load.py [--problems N] [--out FILE]
"""

import argparse
import json
import random
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from statistics import fmean, median

from playwright.sync_api import Page, sync_playwright

from mgv_llm.apps.report.page import render
from mgv_llm.core.records.result import Attempt, with_attempts
from mgv_llm.data.runs.results_file import row_text

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.fakes import adder, solve_all, solver_for, sums

FLAGS = [f"--disable-{name}" for name in ("gpu", "quic", "background-networking", "component-update", "sync")]
WORDS = [f" {word}" for word in __doc__.split()]
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
REPEATS = 3


def write_results(path: Path, count: int) -> float:
    """Write the rows, and return the mean number of shaded tokens in one."""
    chance = random.Random(0)

    def lengthened(attempt: Attempt) -> Attempt:
        words = chance.choices(WORDS, k=150)
        shading = tuple((len(word), round(chance.expovariate(1.5), 2)) for word in words)
        return replace(attempt, text="".join(words), shading=shading)

    solved = solve_all(solver_for(adder(lambda request: 0.6)), sums(100))
    solved = [replace(result, trace=with_attempts(result.trace, lengthened)) for result in solved]
    with path.open("w") as file:
        for number, result in zip(range(count), cycle(solved)):
            question = f"Problem {number}:{''.join(chance.choices(WORDS, k=30))} {result.question}"
            file.write(row_text(replace(result, id=number, question=question), "benchmark"))
    return fmean(sum(len(each.shading) for each in result.trace.attempts) for result in solved)


def visit(page: Page, report: Path) -> dict[str, float]:
    """Seconds until each step is painted."""
    times = {}
    for name, act, awaited in [
        ("open_s", lambda: page.goto(report.as_uri()), "#table .open"),
        ("search_s", lambda: page.fill("#search", "problem 7:"), "#shown:text-is('1 to 1 of 1')"),
        ("problem_s", lambda: page.press("#table .open", "Enter"), "dialog[open] .token"),
    ]:
        start = time.perf_counter()
        act()
        page.wait_for_selector(awaited)
        page.evaluate(PAINTED)
        times[name] = time.perf_counter() - start
    page.close()
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=10_000)
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    chromium = shutil.which("chromium") or sys.exit("chromium is not on PATH")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        results, report = Path(folder, "results.jsonl"), Path(folder, "report.html")
        tokens = write_results(results, arguments.problems)
        start = time.perf_counter()
        report.write_text(render(results), encoding="utf-8")
        figures = {
            "problems": arguments.problems,
            "tokens_a_problem": tokens,
            "results_mb": results.stat().st_size / 1e6,
            "report_mb": report.stat().st_size / 1e6,
            "write_s": time.perf_counter() - start,
        }
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS)
        visits = [visit(browser.new_page(), report) for _ in range(REPEATS)]
    figures |= {name: median(each[name] for each in visits) for name in visits[0]}
    figures["slowest_open_s"] = max(each["open_s"] for each in visits)
    summary = {name: round(value, 2) for name, value in figures.items()}
    print(json.dumps(summary, indent=2))
    if arguments.out:
        arguments.out.write_text(json.dumps(summary) + "\n")


if __name__ == "__main__":
    main()
