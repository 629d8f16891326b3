"""`mgv run` against mock servers in real time: calls in flight, a rate limit, an outage and the bill.

Run it from the repository's root as `python -m benchmarks.servers`. It takes about two minutes, mostly idle.

A run finishes every row through a limit of ten calls a second and through an outage of 30 seconds. It keeps
15.5 of 16 calls in flight when a tenth of them are slow, and holds a budget exactly when thinking is hidden.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from pathlib import Path

from tests.backends.remote.providers import KEY, LASTING, PASSING, PROVIDERS
from tests.backends.remote.quirky_server import Server

OPENAI = PROVIDERS["openai"].quirks


def run(server: Server, count: int, *flags: str) -> tuple[list[dict], str]:
    """The rows of a run over that many unlabelled problems, and a line on how it went."""
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "problems.jsonl"), Path(folder, "results.jsonl")
        questions = (f"Child {number} has 3 pens and buys 4. How many has she?" for number in range(count))
        source.write_text("".join(json.dumps({"question": each}) + "\n" for each in questions))
        command = ["run", source, "--out", out, "--base-url", server.url, "--store", ":memory:", *flags]
        done = subprocess.run(
            [sys.executable, "-m", "mgv_llm", *command],
            env={**os.environ, "OPENAI_API_KEY": KEY, "OPENAI_BASE_URL": server.url},
            capture_output=True,
        )
        rows = [json.loads(line) for line in out.read_text().splitlines()] if out.exists() else []
    server.stop()
    right, failed = sum(row["answer"] == "7" for row in rows), sum("error" in row for row in rows)
    return rows, f"exit {done.returncode}, {right} of {count} right, {failed} failed"


def uneven() -> str:
    """A tenth of the calls take 2 s and the rest 0.2 s. The count ends as the last problem starts."""
    chance, spans, firsts = random.Random(0), [], {}

    def delay(body: dict) -> None:
        if "Child" in (asked := str(body["messages"])):
            began = time.monotonic()
            firsts.setdefault(asked.rpartition("Child ")[2].split()[0], began)
            time.sleep(2.0 if chance.random() < 0.1 else 0.2)
            spans.append((began, time.monotonic()))

    _, outcome = run(Server(**OPENAI, before=delay), 200)
    start, end = min(firsts.values()), max(firsts.values())
    busy = sum(max(min(ended, end) - began, 0) for began, ended in spans)
    return f"{busy / (end - start):.1f} of 16 calls in flight; {outcome}"


def limited() -> str:
    """Ten calls a second, with no Retry-After. A refused call counts against the limit too."""
    recent, lock, refused = deque(), threading.Lock(), []

    def objects(body: dict) -> tuple | None:
        with lock:
            recent.append(now := time.monotonic())
            while recent[0] < now - 1:
                recent.popleft()
            if len(recent) <= 10:
                return None
            refused.append(now)
            return PASSING["a limit without Retry-After"]

    server = Server(**OPENAI, objects=objects)
    _, outcome = run(server, 100, "--controller", "single")
    return f"{len(refused)} of {len(server.bodies)} calls refused; {outcome}"


def failing(fault: tuple, seconds: float) -> str:
    """Every call fails for this long, from the sixtieth on."""
    since = []

    def objects(body: dict) -> tuple | None:
        if len(server.bodies) >= 60:
            since.append(time.monotonic())
        return fault if since and since[-1] - since[0] < seconds else None

    server = Server(**OPENAI, objects=objects)
    return run(server, 150, "--controller", "single")[1]


def hidden_thinking(*flags: str) -> str:
    """600 tokens of thinking a call, shown only in `total_tokens`, and none on the start-up calls."""
    server = Server(**PROVIDERS["gemini, thinking only when it must"].quirks)
    rows, outcome = run(server, 20, *flags)
    first = next(index for index, body in enumerate(server.bodies) if "Child" in str(body))
    served = [body for body in server.bodies[:first] if not {*body} & {*server.quirks.refuses}]
    at_start = sum(generated for generated, _ in server.bills[: len(served)])
    in_rows = sum(row["tokens"]["generated"] for row in rows)
    return f"{server.billed[0]:,} tokens billed, {in_rows:,} in the rows, {at_start} at start-up; {outcome}"


if __name__ == "__main__":
    print("uneven calls:   ", uneven(), flush=True)
    print("rate limit:     ", limited(), flush=True)
    print("30 s outage:    ", failing(PASSING["a gateway"], 30), flush=True)
    print("spent quota:    ", failing(LASTING["openai"], float("inf")), flush=True)
    print("hidden thinking:", hidden_thinking(), flush=True)
    print("--budget 2000:  ", hidden_thinking("--budget", "2000"))
