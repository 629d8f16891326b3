"""A .gguf file on the llama engine, on llama.cpp's own server and on the torch engine, each in a new process.

The llama engine works on problems as `mgv run` would, until it has generated a set number of tokens. The
server then gets those requests, as the same token ids, in the same order and for as many tokens. It has as
many threads and slots, and is spared the scoring of prompts. Each contender also samples from a prompt that
it has read, alone and in a full batch.

    python benchmarks/gguf_speed.py MODEL.gguf gsm8k_test.jsonl
"""

import argparse
import json
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mgv_llm.backends.llama.placement import thread_count

from mgv_llm.backends.opening import open_backend
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import TOP_K, Prompt, Request, Tokens
from mgv_llm.core.records.problem import Problem
from mgv_llm.knowledge.store import Store

FIRST_ROW, SAMPLED, TEMPERATURE = 1000, 24, 0.7  # the rows from here on are those for development
ASK = "{}\n\nSolve it step by step, briefly, and put the final answer in \\boxed{{}}."
CONTENDERS = ("llama", "server", "server with log-probabilities", "torch")


@dataclass
class Call:
    ids: tuple[int, ...]
    request: Request
    after: list[int]  # the tickets whose replies had just come when it was made
    usage: Tokens | None = None  # until its prompt has been read


@dataclass
class Workload:
    """What the llama engine did, for the server to repeat."""

    slots: int
    sampled: tuple[int, ...]
    calls: dict[int, Call]


class Clock:
    """Seconds since this process was started: on the wall, or of CPU time where the cores are shared."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._started, self._cpu = arguments.started, arguments.cpu_time

    def __call__(self) -> float:
        return sum(os.times()[:4]) if self._cpu else time.time() - self._started

    def rate(self, generate: Callable[[], int]) -> float:
        began = self()
        return generate() / (self() - began)


class Enough(Exception):
    """The run has generated as many tokens as are to be timed."""


class Watched:
    """A backend that notes its requests, and the time that it takes over them."""

    def __init__(self, backend: Any, clock: Clock, tokens: int) -> None:
        self.name, self.abilities, self.capacity = backend.name, backend.abilities, backend.capacity
        self.cancel, self.seconds = backend.cancel, 0.0
        self.calls: dict[int, Call] = {}
        self._backend, self._clock, self._tokens = backend, clock, tokens
        self._latest: list[int] = []

    @property
    def usage(self) -> Tokens:
        return sum((call.usage for call in self.calls.values() if call.usage), Tokens())

    def submit(self, ticket: int, request: Request) -> None:
        self._timed(lambda: self._backend.submit(ticket, request))
        encoded = self._backend.chat.encode(request.prompt, request.score, request.reasoning)
        self.calls[ticket] = Call(encoded.ids, request, self._latest)

    def poll(self) -> Any:
        done = self._timed(self._backend.poll)
        self._latest = [ticket for ticket, _ in done] or self._latest
        begun = [(row.ticket, row.response()) for row in self._backend.engine.seated if not row.fresh]
        for ticket, reply in done + begun:
            self.calls[ticket].usage = reply.usage
        if self.usage.generated >= self._tokens:
            raise Enough
        return done

    def _timed(self, work: Callable[[], Any]) -> Any:
        began, value = self._clock(), work()
        self.seconds += self._clock() - began
        return value


def in_process(arguments: argparse.Namespace, questions: list[str], clock: Clock) -> dict[str, Any]:
    config = load_config({"model": {"engine": arguments.contender}})
    backend: Any = open_backend(arguments.model, config)
    request = Request(Prompt(ASK.format(questions[0])), SAMPLED, TEMPERATURE)

    def sample(count: int, length: int = SAMPLED) -> int:
        for seed in range(count):
            backend.submit(seed, replace(request, max_tokens=length, seed=seed))
        replies: list[Any] = []
        while len(replies) < count:
            replies += backend.poll()
        return sum(reply.usage.generated for _, reply in replies)

    def start_run() -> dict[str, Any]:
        backend.cancel()
        watched = Watched(backend, clock, arguments.tokens)
        solver = Solver(watched, Store(":memory:"), config, AgentOptions())
        with suppress(Enough):
            list(solver.stream([Problem(question) for question in questions], "mgv"))
        backend.cancel()
        calls, usage = {ticket: call for ticket, call in watched.calls.items() if call.usage}, watched.usage
        workload = Workload(backend.capacity, backend.chat.encode(request.prompt).ids, calls)
        arguments.workload.write_bytes(pickle.dumps(workload))
        counts = {"requests": len(calls), "generated": usage.generated}
        return counts | {"read": usage.prompt - usage.prompt_cached, "run": usage.generated / watched.seconds}

    sample(1, 1)
    found = {"first_token": clock(), "rows": backend.capacity, "name": backend.name}
    if arguments.contender == "torch":
        import torch
        from mgv_llm.backends.local.placement import best_dtype

        found["dtype"] = str(best_dtype(torch.device("cpu"))).removeprefix("torch.")
    else:
        found |= start_run()
    sample(backend.capacity, 2)  # the prompt is read, and torch builds its kernels for a batch
    return found | {
        "one": clock.rate(lambda: sample(1)),
        "batch": clock.rate(lambda: sample(backend.capacity)),
    }


def served(arguments: argparse.Namespace, clock: Clock) -> dict[str, Any]:
    import httpx
    import xllamacpp

    workload = pickle.loads(arguments.workload.read_bytes())  # noqa: S301 (written by this script just now)
    params = xllamacpp.CommonParams()
    params.model.path, params.hostnames, params.verbosity = arguments.model, ["127.0.0.1"], 0
    params.n_parallel, params.n_ctx, params.kv_unified = workload.slots, 8192, True
    params.cpuparams.n_threads = params.cpuparams_batch.n_threads = thread_count()
    server = xllamacpp.Server(params)
    client = httpx.Client(base_url=server.listening_address, timeout=None, trust_env=False)
    # Only the temperature shapes a draw, as in our requests.
    common = {"ignore_eos": True, "top_k": 0, "top_p": 1.0, "min_p": 0.0}
    common["n_probs"] = TOP_K * arguments.contender.endswith("log-probabilities")
    read = []

    def complete(ids: tuple[int, ...], length: int, temperature: float, count: int = 1) -> int:
        body = {**common, "prompt": ids, "n_predict": length, "temperature": temperature, "n_cmpl": count}
        answer = client.post("/completion", json=body).raise_for_status().json()
        choices = answer if count > 1 else [answer]
        read.append(choices[0]["timings"]["prompt_n"])
        return sum(choice["tokens_predicted"] for choice in choices)

    def sample(count: int, length: int = SAMPLED) -> int:
        return complete(workload.sampled, length, TEMPERATURE, count)

    def repeat_run() -> int:
        replies: dict[int, Future[int]] = {}

        def repeat(call: Call) -> int:
            for ticket in call.after:
                replies[ticket].result()
            return complete(call.ids, call.usage.generated, call.request.temperature)

        with ThreadPoolExecutor(len(workload.calls)) as pool:
            for ticket, call in workload.calls.items():
                replies[ticket] = pool.submit(repeat, call)
        return sum(reply.result() for reply in replies.values())

    sample(1, 1)
    found = {"first_token": clock(), "rows": workload.slots}
    found |= {"one": clock.rate(lambda: sample(1)), "batch": clock.rate(lambda: sample(workload.slots))}
    read.clear()
    return found | {"run": clock.rate(repeat_run), "read": sum(read)}


def measure(arguments: argparse.Namespace) -> None:
    rows = arguments.data.read_text(encoding="utf-8").splitlines()[FIRST_ROW:][: arguments.problems]
    questions, clock = [json.loads(row)["question"] for row in rows], Clock(arguments)
    is_server = arguments.contender.startswith("server")
    found = served(arguments, clock) if is_server else in_process(arguments, questions, clock)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps(found | {"peak_bytes": peak}))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("model")
    parser.add_argument("data", type=Path)
    parser.add_argument("--problems", type=int, default=8)
    parser.add_argument("--tokens", type=int, default=1000, help="to generate in the run")
    parser.add_argument("--cpu-time", action="store_true", help="for one thread on a core that others share")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results" / "gguf.json")
    for name, kind in (("--contender", str), ("--workload", Path), ("--started", float)):
        parser.add_argument(name, type=kind, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.contender:
        return measure(arguments)
    with open(arguments.model, "rb") as file:  # so that the first contender does not pay for the disk
        size = sum(len(block) for block in iter(lambda: file.read(2**24), b""))
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in CONTENDERS:
            own = ["--contender", name, "--workload", f"{scratch}/workload", "--started", str(time.time())]
            done = subprocess.run([sys.executable, *sys.argv, *own], capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{name} failed: {done.stderr}")
            found[name] = json.loads(done.stdout.splitlines()[-1])
            print(name, found[name], flush=True)
    setting = {"file_bytes": size, "problems": arguments.problems, "threads": thread_count()}
    summary = {**setting, "cpu_time": arguments.cpu_time, "contenders": found}
    arguments.out.write_text(json.dumps(summary) + "\n")


if __name__ == "__main__":
    main()
