"""The benchmarks are too slow to run here in full, so these only keep them from going stale."""

import importlib
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
_OVERHEAD = """import pathlib, sys, overhead
folder = pathlib.Path(sys.argv[1])
found = overhead.command_run(folder / "store.db", 12, True, folder / "out.jsonl", 0)
assert 0 < found["programs"] < found["attempts"], found
"""


def run(code, *arguments):
    code = f"import sys; sys.path.insert(0, 'benchmarks')\n{code}"
    done = subprocess.run([sys.executable, "-c", code, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_benchmark_imports(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    files = [path.relative_to(ROOT) for path in ROOT.glob("benchmarks/**/*.py") if "vllm" not in path.name]
    assert all(importlib.import_module(".".join(path.with_suffix("").parts)).__doc__ for path in files)


def test_the_scripted_model_of_the_overhead_still_fits_the_prompts(tmp_path):
    run(_OVERHEAD, tmp_path)
