"""The memory that a large table of results takes: `python -m benchmarks.table_memory [ROWS]`.

Each format is written by a process of its own, which reads the input and resumes a finished results file.
The growth is its peak resident memory, less what it held after its imports.

For 100,000 rows it is about 85 MB, or 190 MB for Parquet.
"""

import csv
import importlib
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from mgv_llm.core.config import load_config
from mgv_llm.data.datasets.given import given_problems
from mgv_llm.data.datasets.source_table import SourceTable
from mgv_llm.data.runs.fingerprint import Fingerprint
from mgv_llm.data.runs.output import opened_output
from mgv_llm.data.runs.results_file import row_text
from tests.fakes import adder, solve_all, solver_for, sums

LIBRARIES = {".csv": "csv", ".xlsx": "openpyxl", ".parquet": "pyarrow.parquet"}


def peak() -> float:
    """The most MB that were resident since the last call. It needs Linux."""
    status = Path("/proc/self/status").read_text()
    Path("/proc/self/clear_refs").write_text("5")
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000


def write(out: Path) -> None:
    importlib.import_module(LIBRARIES[out.suffix])
    peak()
    start, table = peak(), SourceTable()
    problems = list(given_problems(out.with_name("in.csv"), table=table))
    with opened_output(out, Fingerprint("run"), problems, load_config(None), table) as file:
        file.is_begun, read, began = True, peak(), time.process_time()
    seconds, size = time.process_time() - began, out.stat().st_size / 1e6
    print(
        f"{out.suffix}: {size:.1f} MB, written in {seconds:.0f} s of CPU; memory grew by "
        f"{read - start:.0f} MB in reading and resuming, and by {peak() - start:.0f} MB in writing"
    )


def main(count: int) -> None:
    (pattern,) = solve_all(solver_for(adder(lambda request: 1)), [sums(1)[0].question], "single")
    with tempfile.TemporaryDirectory() as name:
        given, rows = Path(name, "in.csv"), Path(name, "rows.jsonl")
        with open(given, "w", newline="") as table, open(rows, "w") as results:
            writer = csv.writer(table)
            writer.writerow(["zip", "question", "note"])
            for at in range(count):
                (problem,) = sums(1, at)
                writer.writerow([f"{at:06}", problem.question, f"Asked by customer {at} at the north shop"])
                results.write(row_text(replace(pattern, id=at, question=problem.question), "run"))
        sizes = [path.stat().st_size / 1e6 for path in (given, rows)]
        print(f"{count:,} rows: {sizes[0]:.1f} MB of input, {sizes[1]:.0f} MB of full rows", flush=True)
        for suffix in LIBRARIES:
            rows = rows.rename(rows.with_name(f"out{suffix}.jsonl"))
            subprocess.run([sys.executable, "-m", __spec__.name, rows.with_suffix("")], check=True)


if __name__ == "__main__":
    argument = sys.argv[1] if len(sys.argv) > 1 else "100000"
    if argument.isdecimal():
        main(int(argument))
    else:
        write(Path(argument))
