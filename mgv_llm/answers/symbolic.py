"""Symbolic comparison in a worker process, because only a process can be stopped in mid-computation.

The worker is this file, run as a script.
"""

import atexit
import json
import os
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial
from typing import Any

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
                _worker = subprocess.Popen(
                    [sys.executable, "-P", __file__, str(CPU_SECONDS)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    bufsize=0,
                    start_new_session=True,  # Ctrl-C must not turn a comparison into a false verdict
                )
                if (greeting := _exchange(_worker, "", START_SECONDS)) != "ready":
                    from mgv_llm.errors import MGVError  # the worker may be unable to import this package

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


def _work(cpu_seconds: float) -> None:
    """A JSON pair a line in, a verdict a line out. It ends when its parent's pipe closes."""
    replies, sys.stdout = sys.stdout, sys.stderr
    try:
        import sympy
        from latex2sympy2_extended.latex2sympy2 import ConversionConfig
        from math_verify import LatexExtractionConfig, parse, parser, verify
    except ImportError as error:
        print(error, file=replies, flush=True)
        return

    latex = LatexExtractionConfig()
    # Units are compared before this, and what is left of them here may be a variable, as in 2m.
    latex = replace(latex, normalization_config=replace(latex.normalization_config, units=False))

    # math-verify has no setting for this, and would take R for r.
    parser.latex2sympy = partial(
        parser.latex2sympy, conversion_config=ConversionConfig(lowercase_symbols=False)
    )

    def parsed(side: str) -> Any:
        if " or " in side:  # inequalities, of which any may hold
            try:
                return [sympy.Union(*(parsed(each)[0].as_set() for each in side.split(" or ")))]
            except Exception:  # sympy has many ways to say that it cannot solve one
                return []
        # LaTeX only: the reader of plain expressions hands its text to sympy's eval.
        return parse(f"\\boxed{{{side}}}", [latex], "no_fallback", "first_match", None)

    def equal(answer: str, gold: str) -> bool:
        rules = {"float_rounding": 15, "numeric_precision": 50, "allow_set_relation_comp": True}
        return bool(verify(parsed(gold), parsed(answer), **rules, timeout_seconds=None))

    equal("(x+1)^2", "x^2+2x+1")  # lazy imports are no part of the first comparison's time
    print("ready", file=replies, flush=True)
    for line in sys.stdin:
        # With no handler the kernel ends the process, even inside one huge multiplication.
        if hasattr(signal, "setitimer"):
            signal.setitimer(signal.ITIMER_PROF, cpu_seconds)  # waiting for the next line takes none of it
        print(equal(*json.loads(line)), file=replies, flush=True)


if __name__ == "__main__":
    _work(float(sys.argv[1]))
