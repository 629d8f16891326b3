"""Symbolic comparison in a worker process, because only a process can be stopped in mid-computation."""

import atexit
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

from mgv_llm.errors import MGVError

# The worker counts its own processor time, so a busy machine delays a verdict and does not change it.
CPU_SECONDS = 3.0
# For platforms with no such timer, and for a worker that hangs without computing.
WALL_SECONDS = 30.0
START_SECONDS = 300.0

_lock = threading.Lock()
_worker: subprocess.Popen[bytes] | None = None


def symbolically_equal(answer: str, gold: str) -> bool:
    """math-verify's verdict on two LaTeX answers; false when it runs out of time."""
    global _worker
    with _lock:
        verdict = ""
        try:
            if _worker is None or _worker.poll() is not None:
                _stop()
                script = Path(__file__).with_name("symbolic_worker.py")
                _worker = subprocess.Popen(
                    [sys.executable, "-P", str(script), str(CPU_SECONDS)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    bufsize=0,
                    start_new_session=True,  # Ctrl-C must not turn a comparison into a false verdict
                )
                if (greeting := _exchange(_worker, "", START_SECONDS)) != "ready":
                    raise MGVError(f"Symbolic comparison could not start: {greeting or 'no reply'}")
            verdict = _exchange(_worker, f"{json.dumps([answer, gold])}\n", WALL_SECONDS)
        finally:
            if not verdict:  # a late reply would be taken for that of the next question
                _stop()
        return verdict == "True"


def _exchange(worker: subprocess.Popen[bytes], line: str, seconds: float) -> str:
    """The worker's next line; "" if it has ended, or is killed for staying silent."""
    assert worker.stdin and worker.stdout
    deadline = threading.Timer(seconds, worker.kill)
    deadline.start()
    try:
        worker.stdin.write(line.encode())
        return worker.stdout.readline().decode().strip()
    except OSError:
        return ""
    finally:
        deadline.cancel()


@atexit.register
def _stop() -> None:
    global _worker
    if _worker is not None:
        with _worker:  # which closes its pipes, and waits for it
            _worker.kill()
        _worker = None


def _disown() -> None:
    global _lock, _worker
    _lock, _worker = threading.Lock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
