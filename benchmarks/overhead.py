"""What `mgv run` costs outside the model: the time a problem, and memory against the run's length.

The model is a script, so all that is measured is the library. Every run has a process of its own.

    python benchmarks/overhead.py
"""

import io
import json
import multiprocessing
import random
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import psutil
import scripted_model

from mgv_llm import MGV, Problem
from mgv_llm.apps import cli
from mgv_llm.data.runs.results_file import ResultsFile, read_results
from mgv_llm.data.runs.run import resume
from mgv_llm.knowledge.store import Store

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
from tests.fakes import adder, solve_all, solver_for  # noqa: E402

RUN = 300  # problems
LARGE = 100_000  # episodes
DISTINCT = 4000  # enough to fill what is fitted on and recalled, when half have labels
MEMORY_AT = (1000, 3000, 4000)  # problems
ONE_LINE = adder(lambda request: 0.7)
MODEL = scripted_model.ScriptedModel()


def open_model(*_: object) -> scripted_model.ScriptedModel:
    return MODEL


def apart(work: Callable[..., Any], *arguments: object) -> Any:
    """In a new process, so that no run finds another's caches warm."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(work, arguments)


def cpu_seconds() -> float:
    """Of this process and of the sandbox's."""
    return time.process_time() + sum(sum(each.cpu_times()[:2]) for each in psutil.Process().children(True))


def command_run(store: Path, count: int, labelled: bool, out: Path, seed: int) -> dict[str, float]:
    """The whole command, from reading the input and opening the store to the last refit and the summary."""
    source, keys = out.with_suffix(".in.jsonl"), ("question", "gold") if labelled else ("question",)
    rows = ({key: each[key] for key in keys} for each in scripted_model.problems(count, seed))
    source.write_text("".join(json.dumps(row) + "\n" for row in rows))
    words = ["mgv", "run", source, "--out", out, "--store", store, "--backend", f"{__name__}:open_model"]
    sys.argv, status = [*map(str, words)], None
    began, cpu = time.perf_counter(), cpu_seconds()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
        try:
            cli.main()
        except SystemExit as end:
            status = end.code
    seconds, cpu = time.perf_counter() - began - MODEL.seconds, cpu_seconds() - cpu - MODEL.cpu_seconds
    if status:
        raise RuntimeError(f"mgv run ended with status {status}: {said.getvalue()}")
    results = list(read_results(out))
    return {
        "ms": seconds / count * 1000,
        "cpu_ms": cpu / count * 1000,
        "attempts": fmean(each.attempts for each in results),
        "programs": fmean(sum(a.form == "code" for a in each.trace.attempts) for each in results),
        "tokens": fmean(each.tokens.generated for each in results),
    }


def fill(store: Path, patterns: list[Any], questions: list[str]) -> None:
    """LARGE episodes: the patterns under these questions, copied over and over."""
    Store(store).add(
        replace(patterns[at % len(patterns)], question=question, episode=str(at))
        for at, question in enumerate(questions)
    )
    with closing(sqlite3.connect(store)) as database, database:
        for copy in range(1, LARGE // len(questions)):
            database.execute(
                "INSERT INTO episodes SELECT NULL, model, id || ?1, question_key || ?1, lesson, confidence, "
                "is_right, memory, result FROM episodes WHERE seq <= ?2",
                (f"-{copy}", len(questions)),
            )


def fill_from_runs(store: Path, files: list[Path]) -> None:
    """Labelled and unlabelled episodes in turn, with the policy saved as the last run would have left it."""
    patterns = [each for pair in zip(*map(read_results, files), strict=True) for each in pair]
    fill(store, patterns, [each["question"] for each in scripted_model.problems(DISTINCT, 0)])
    MGV(MODEL, store=store)


def command_runs(folder: Path) -> list[dict[str, Any]]:
    found, large = [], folder / "large.db"
    for episodes in (0, LARGE):
        if episodes:
            apart(fill_from_runs, large, [folder / f"0-{labelled}.jsonl" for labelled in (False, True)])
        for labelled in (False, True):
            out = folder / f"{episodes}-{labelled}.jsonl"
            store, seed = large if episodes else out.with_suffix(".db"), len(found) + 1
            figures = apart(command_run, store, RUN, labelled, out, seed)
            found.append({"episodes": episodes, "problems": RUN, "labelled": labelled, **figures})
    large.unlink()
    return found


def sums(count: int, seed: int) -> list[Problem]:
    chance, made, things = random.Random(seed), [], scripted_model.THINGS
    for index in range(count):
        first, second, thing = chance.randint(3, 9999), chance.randint(3, 9999), chance.choice(things)
        aside = " ".join(chance.choices(things, k=15))
        question = f"A shop sells {aside}. It has {first} {thing} and buys {second} more. How many now?"
        made.append(Problem(question, str(first + second), index))
    return made


def single_solves(store: Path) -> dict[str, dict[str, float]]:
    """Milliseconds for one sum with one-line replies, on a large labelled store. The script's time counts."""
    fill(store, solve_all(solver_for(ONE_LINE), sums(400, 0)), [each.question for each in sums(DISTINCT, 1)])
    solver_for(ONE_LINE, store=store)  # fits and saves the policy
    solver, figures = solver_for(ONE_LINE, store=store), {}
    for kind, count in (("unlabelled", 200), ("labelled", 700)):  # the second is long enough for a refit
        todo, began, cpu = sums(count, count), time.perf_counter(), cpu_seconds()
        results = [solve_all(solver, [each if kind == "labelled" else each.question])[0] for each in todo]
        figures[kind] = {
            "ms": (time.perf_counter() - began) / count * 1000,
            "cpu_ms": (cpu_seconds() - cpu) / count * 1000,
            "attempts": fmean(each.attempts for each in results),
        }
    store.unlink()
    return figures


def peak_megabytes(folder: Path) -> dict[int, float]:
    """The peak memory so far, at several points of one labelled run of sums."""
    solver, todo, peaks = solver_for(ONE_LINE, store=folder / "memory.db"), sums(MEMORY_AT[-1], 1), {}
    with closing(ResultsFile(folder / "memory.jsonl", "overhead", todo)) as file:
        for done, _ in enumerate(resume(solver, todo, "mgv", None, file), 1):
            solver.backend.requests.clear()
            solver.backend.replies.clear()
            if done in MEMORY_AT:
                peaks[done] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return peaks


def start_seconds() -> float:
    """Python's start and the imports, which the runs above have behind them."""
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "mgv_llm", "--version"], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        summary = {
            "runs": command_runs(folder),
            "single_solves": apart(single_solves, folder / "sums.db"),
            "peak_mb": apart(peak_megabytes, folder),
            "start_seconds": start_seconds(),
        }
    print(json.dumps(summary, indent=2))


if __name__ == "__main__":
    main()
