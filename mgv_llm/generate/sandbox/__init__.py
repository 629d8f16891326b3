"""Runs a model's Python where it can reach nothing: no files, network or environment.

Monty gets each program first, for a moment. A program that needs longer, or a part of Python that Monty
lacks, is run again on a thread while the other problems go on.

The answer is the last line that a program prints, or else its last value. It may nest 1,000 calls, and take
64 MiB of memory in Monty or 256 MiB in CPython.
"""

import builtins
import os
import re
import sys
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from threading import Semaphore, Thread

from mgv_llm.backends.notices import Notices
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.protocol.scheduler import result_of, wait_for
from mgv_llm.generate.sandbox import cpython, monty

SECONDS = 2.0  # of processor time
OUTPUT_BYTES = 16 * 2**10
_MOMENT = 0.03  # seconds for which a program may hold up the other problems
_WALL_SECONDS = 30.0  # for a program that hangs without computing
_AT_ONCE = 4
_LONGEST_ERROR = 200
_MISSING_MODULE = re.compile(r"ModuleNotFoundError: No module named '(\w+)")
_MISSING_NAME = re.compile(r"NameError: name '(\w+)'")
# By process id, for forks, and by interpreter, so that no program in Monty waits for CPython to be built.
_seats: dict[tuple[int, str], Semaphore] = defaultdict(lambda: Semaphore(_AT_ONCE))
_notices = Notices()


@dataclass(frozen=True, slots=True)
class Outcome:
    """What a program printed, or why it failed."""

    output: str = ""
    error: str | None = None
    timed_out: bool = False


def run(source: str) -> Outcome:
    """The outcome, for a caller that has nothing else to do meanwhile."""
    return result_of(running(source))


def running(source: str) -> Steps[Outcome]:
    """The program's output. One that prints nothing gives the value of its last expression, if any."""
    outcome = _outcome(monty.run(source, _MOMENT, _WALL_SECONDS, OUTPUT_BYTES))
    if outcome.timed_out:
        outcome = yield from _on_a_thread("monty", lambda: _in_monty(source))
    if outcome.error and _may_be_a_gap(outcome.error):
        outcome = yield from _on_a_thread("cpython", lambda: _in_cpython(source, outcome))
    return outcome


def _may_be_a_gap(error: str) -> bool:
    """Whether an error in Monty may come from what it lacks, and not from the program."""
    if found := _MISSING_MODULE.match(error):
        return found[1] in sys.stdlib_module_names or found[1] in cpython.LIBRARIES
    if found := _MISSING_NAME.match(error):
        return hasattr(builtins, found[1])
    return error.startswith(("ImportError", "NotImplementedError", "AttributeError", "TypeError"))


def _in_monty(source: str) -> Outcome:
    return _outcome(monty.run(source, SECONDS, _WALL_SECONDS, OUTPUT_BYTES))


def _in_cpython(source: str, otherwise: Outcome) -> Outcome:
    try:
        if not cpython.image().exists():
            _notices.once("preparing the sandbox's full Python, which takes about a minute and is done once")
        return _outcome(cpython.run(source, SECONDS, _WALL_SECONDS, OUTPUT_BYTES))
    except (cpython.Unavailable, ImportError, OSError) as error:
        _notices.once(
            f"programs have only part of Python, because the full sandbox failed: {error}", "failed"
        )
        return otherwise


def _outcome(result: tuple[str, str] | None) -> Outcome:
    if result is None:
        return Outcome(error=f"TimeoutError: it ran for more than {SECONDS:g} seconds", timed_out=True)
    output, error = result
    if len(output) > OUTPUT_BYTES:
        error = f"MemoryError: the output is longer than {OUTPUT_BYTES:,} bytes"
    return Outcome(error=" ".join(error.split())[:_LONGEST_ERROR]) if error else Outcome(output.strip())


def _on_a_thread(interpreter: str, work: Callable[[], Outcome]) -> Steps[Outcome]:
    future, seats = Future[Outcome](), _seats[os.getpid(), interpreter]

    def take_turn() -> None:
        with seats:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except Exception as error:
                    future.set_exception(error)

    # Not an executor's thread, which Ctrl-C would have to wait for.
    Thread(target=take_turn, name="mgv-sandbox", daemon=True).start()
    return (yield from wait_for(future, is_long=interpreter == "monty"))
