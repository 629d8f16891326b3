"""Runs a model's Python where it can reach nothing: no files, network or environment.

The interpreter is CPython compiled to WebAssembly, with the standard library and sympy. It runs in worker
processes. Most programs end in a few milliseconds, and the other problems go on while a slower one runs.
A program may nest 1,000 calls and take 256 MiB of memory.
"""

import atexit
import json
import os
import platform
import subprocess
import sys
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from threading import Event, Semaphore, Thread

import platformdirs

from mgv_llm.backends.notices import Notices
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.protocol.scheduler import wait_for
from mgv_llm.digest import digest

SECONDS = 2.0  # of processor time
OUTPUT_BYTES = 16 * 2**10
_WALL_SECONDS = 30.0  # for a program that hangs without computing
_MEMORY_BYTES = 256 * 2**20  # the interpreter and its libraries included
_AT_ONCE = 4
_LONGEST_ERROR = 200
_LIBRARIES = ("sympy", "mpmath")
_HERE = Path(__file__).parent

# These two go by process id, since a forked process must not talk to its parent's workers.
_idle: dict[int, deque["subprocess.Popen[str]"]] = defaultdict(deque)
_seats: dict[int, Semaphore] = defaultdict(lambda: Semaphore(_AT_ONCE))
_failed_builds: dict[Path, str] = {}  # the cause, so that each program does not wait for the same failure
_notices = Notices()


@dataclass(frozen=True, slots=True)
class Outcome:
    """What a program printed, or why it failed."""

    output: str = ""
    error: str | None = None
    timed_out: bool = False  # or there is no sandbox; either way, another program would fare no better


class _Unavailable(Exception):
    """The interpreter could not be built or started."""


def running(source: str) -> Steps[Outcome]:
    """The program's output. One that prints nothing gives the value of its last expression, if any."""
    future, seats, may_go_on = Future[Outcome](), _seats[os.getpid()], Event()
    future.add_done_callback(lambda _: may_go_on.set())
    if not (os.path.exists(image()) or image() in _failed_builds):
        _notices.once("preparing the sandbox for programs, which takes up to a minute and is done once")
        may_go_on.set()

    def take_turn() -> None:
        with seats:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(_in_a_worker(source, may_go_on.set))
                except Exception as error:
                    future.set_exception(error)

    # Not an executor's thread, which Ctrl-C would have to wait for.
    Thread(target=take_turn, name="mgv-sandbox", daemon=True).start()
    # Waiting for a quick program keeps the order of events, and so a seeded run, free of the clock.
    may_go_on.wait()
    return future.result() if future.done() else (yield from wait_for(future))


def image() -> Path:
    """Where the interpreter is kept once it is built."""
    folder = os.environ.get("MGV_CACHE") or platformdirs.user_cache_dir("mgv-llm")
    return Path(folder, f"sandbox-{_edition()}.cwasm").absolute()


def _in_a_worker(source: str, when_slow: Callable[[], None]) -> Outcome:
    try:
        worker = _idle_or_new_worker()
    except _Unavailable as cause:
        _notices.once(f"programs cannot be run, so other methods are used: {cause}")
        return Outcome(error="the sandbox could not be started", timed_out=True)
    assert worker.stdin and worker.stdout
    with suppress(OSError):
        print(json.dumps([source, SECONDS, _WALL_SECONDS, _MEMORY_BYTES, OUTPUT_BYTES]), file=worker.stdin)
    while (line := worker.stdout.readline()) == "slow\n":
        when_slow()
    result = json.loads(line) if line else ("", "the interpreter stopped")
    if line and result:
        _idle[os.getpid()].append(worker)
    else:
        _stop(worker)
    if result is None:
        return Outcome(error=f"TimeoutError: it ran for more than {SECONDS:g} seconds", timed_out=True)
    output, error = result
    return Outcome(error=" ".join(error.split())[:_LONGEST_ERROR]) if error else Outcome(output.strip())


def _idle_or_new_worker() -> "subprocess.Popen[str]":
    with suppress(IndexError):
        return _idle[os.getpid()].pop()
    if (path := image()) in _failed_builds:
        raise _Unavailable(_failed_builds[path])
    worker = subprocess.Popen(
        [sys.executable, "-P", str(_HERE / "worker.py"), str(path), *_LIBRARIES],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        bufsize=1,
        start_new_session=True,  # Ctrl-C must not look like a program's own failure
    )
    assert worker.stdout
    if fault := json.loads(worker.stdout.readline() or '"wasmtime did not start"'):
        _stop(worker)
        _failed_builds[path] = f"{fault}. MGV_CACHE names the folder in which the sandbox is built"
        raise _Unavailable(_failed_builds[path])
    return worker


@cache
def _edition() -> str:
    versions = [version(name) for name in ("componentize-py", "wasmtime", *_LIBRARIES)]
    return digest(versions, platform.machine(), [(_HERE / x).read_text() for x in ("guest.py", "worker.py")])


def _stop(worker: "subprocess.Popen[str]") -> None:
    with suppress(OSError), worker:
        worker.kill()


@atexit.register
def _stop_idle() -> None:
    for worker in list(_idle.pop(os.getpid(), ())):
        _stop(worker)
