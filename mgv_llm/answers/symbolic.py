"""Symbolic comparison in a worker process, because only a process can be stopped in mid-computation."""

import atexit
import json
import os
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from mgv_llm.errors import MGVError

# The worker counts its own processor time, so a busy machine delays a verdict and does not change it.
CPU_SECONDS = 3.0
# For platforms with no such timer, and for a worker that hangs without computing.
WALL_SECONDS = 30.0
START_SECONDS = 300.0


class _Worker:
    def __init__(self) -> None:
        script = Path(__file__).with_name("symbolic_worker.py")
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(script), str(CPU_SECONDS)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,  # Ctrl-C must not turn a comparison into a false verdict
        )
        self.replies: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                self.replies.put(line.decode().strip())
        self.replies.put("")

    def reply(self, seconds: float) -> str:
        """The next line; "" when the worker has ended or stays silent."""
        try:
            return self.replies.get(timeout=seconds)
        except queue.Empty:
            return ""

    def ask(self, answer: str, gold: str) -> str:
        assert self.process.stdin
        with suppress(OSError):
            self.process.stdin.write(json.dumps([answer, gold]).encode() + b"\n")
        return self.reply(WALL_SECONDS)

    def stop(self) -> None:
        assert self.process.stdin
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()


_lock = threading.Lock()
_worker: _Worker | None = None


def symbolically_equal(answer: str, gold: str) -> bool:
    """math-verify's verdict on two LaTeX answers; false when it runs out of time."""
    global _worker
    with _lock:
        verdict = ""
        try:
            if _worker is None or _worker.process.poll() is not None:
                _stop()
                _worker = _Worker()
                if (greeting := _worker.reply(START_SECONDS)) != "ready":
                    raise MGVError(f"Symbolic comparison could not start: {greeting or 'no reply'}")
            verdict = _worker.ask(answer, gold)
        finally:
            if not verdict:  # a late reply would be taken for that of the next question
                _stop()
        return verdict == "True"


@atexit.register
def _stop() -> None:
    global _worker
    if _worker is not None:
        _worker.stop()
        _worker = None


def _disown() -> None:
    global _lock, _worker
    _lock, _worker = threading.Lock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
