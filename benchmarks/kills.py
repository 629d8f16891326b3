"""Kill `mgv run` at random points, resume it, and count what was lost or doubled.

python -m benchmarks.kills [KILLS]
"""

import json
import os
import random
import signal
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

from mgv_llm.data.runs.results_file import ResultsFile
from tests.driver import SCRIPT, spawn, wait
from tests.fakes import solve_all, solver_for, sums

PROBLEMS = 16


def trial(folder: Path, chance: random.Random, signals: list[signal.Signals]) -> Counter[str]:
    """One run that is sent each signal in turn, and is then left to finish."""
    source, out, store = folder / "problems.jsonl", folder / "results.jsonl", folder / "knowledge.db"
    problems = sums(PROBLEMS)
    source.write_text("".join(json.dumps({"question": p.question, "gold": p.gold}) + "\n" for p in problems))
    command = ["run", source, "--out", out, "--store", store]
    tally = Counter(runs=1)
    for sent in signals:
        # Counting rows spreads the kills over the run at any speed; the pause spreads them within a row.
        rows = _rows(out)
        target = rows + chance.randrange(max((PROBLEMS - rows) * 2 // 3, 1))
        child = spawn(command, prepare=_wait_at_the_end if sent == signal.SIGKILL else lambda: None)
        while _rows(out) < target and not os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            time.sleep(0.001)
        time.sleep(chance.random() * 0.02)
        os.kill(child, sent)
        if wait(child) == 0:
            break
        tally[sent.name] += 1
        tally["transactions cut short"] += Path(f"{store}-journal").exists()
        # A kill seldom lands inside a write, so a torn line is also made: the start of a row.
        if _rows(out) and out.read_bytes().endswith(b"\n") and chance.random() < 0.5:
            row = out.read_bytes().splitlines()[0]
            with out.open("ab") as file:
                file.write(row[: chance.randrange(1, len(row))])
            tally["torn lines added"] += 1
    tally["failed resumes"] += wait(spawn(command)) != 0
    written = [json.loads(line) for line in out.read_text().splitlines()]
    with closing(sqlite3.connect(store)) as database:
        learned = Counter(episode for (episode,) in database.execute("SELECT id FROM episodes"))
        tally["damaged stores"] += database.execute("PRAGMA integrity_check").fetchall() != [("ok",)]
    ids, wanted = Counter(row["id"] for row in written), Counter(range(PROBLEMS))
    episodes = Counter(row["episode"] for row in written)
    tally["rows lost"] += (wanted - ids).total()
    tally["rows doubled"] += (ids - wanted).total()
    tally["episodes lost"] += (episodes - learned).total()
    tally["episodes extra"] += (learned - episodes).total()
    return tally


def faults(tally: Counter[str]) -> int:
    names = "failed resumes", "damaged stores", "rows lost", "rows doubled", "episodes lost", "episodes extra"
    return sum(tally[name] for name in names)


def _wait_at_the_end() -> None:
    """Keeps a run from ending before its kill, however late that comes."""
    ResultsFile.close = lambda _: time.sleep(60)


def _rows(path: Path) -> int:
    return path.read_bytes().count(b"\n") if path.exists() else 0


def main(kills: int) -> None:
    chance, total = random.Random(0), Counter[str]()
    solve_all(solver_for(SCRIPT), sums(PROBLEMS))  # fills the caches that every child would otherwise fill
    while left := kills - total["SIGKILL"]:
        with tempfile.TemporaryDirectory() as folder:
            total.update(trial(Path(folder), chance, [signal.SIGKILL] * min(left, 2) + [signal.SIGINT]))
    for name, count in total.items():
        print(f"{name:<24}{count}")
    sys.exit(1 if faults(total) else 0)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50)
