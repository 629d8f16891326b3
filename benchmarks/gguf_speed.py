"""A whole `mgv run` on a .gguf file, from this checkout and from any others, such as an earlier release's.

    python benchmarks/gguf_speed.py MODEL.gguf gsm8k_test.jsonl [--against FOLDER] [FLAGS OF MGV RUN]

CPU seconds include the server's, and are the figure to compare where other programs share the cores.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FIRST_ROW = 1000  # the rows from here on are those for development


def measure(checkout: Path, model: Path, rows: list[str], flags: list[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "p.jsonl").write_text("\n".join(rows), encoding="utf-8")
        command = ["run", "p.jsonl", "--out", "r.jsonl", "--store", ":memory:", "--model", model, *flags]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        began, cpu = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run([sys.executable, "-m", "mgv_llm", *command], cwd=folder, env=environment, check=True)
        seconds, cpu = time.perf_counter() - began, sum(os.times()[2:4]) - cpu
        used = [json.loads(row)["tokens"] for row in Path(folder, "r.jsonl").read_bytes().splitlines()]
    return {
        "seconds": round(seconds, 1),
        "cpu_seconds": round(cpu, 1),
        "generated": sum(each["generated"] for each in used),
        "read": sum(each["prompt"] - each["prompt_cached"] for each in used),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--problems", type=int, default=8)
    parser.add_argument("--against", type=Path, action="append", default=[])
    given, flags = parser.parse_known_args()
    rows = given.data.read_text(encoding="utf-8").splitlines()[FIRST_ROW:][: given.problems]
    for checkout in (Path(__file__).parents[1], *given.against):
        print(checkout, measure(checkout.resolve(), given.model.resolve(), rows, flags), flush=True)


if __name__ == "__main__":
    main()
