"""Checks the torch engine against `generate` on this machine, and times it beside `generate` and vLLM.

The model first solves the problems as `mgv run` would. Each engine is then given that run's calls.

    python -m benchmarks.engine --model NAME [--problems FILE] [--vllm-python PATH]
"""

import argparse
import json
import sys
import time
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any

import torch

from benchmarks.engine import contenders, exactness, workload
from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.loading import load
from mgv_llm.backends.locating import locate
from mgv_llm.core.config import ModelConfig
from mgv_llm.data.datasets import read_problems
from mgv_llm.errors import MGVError


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", required=True, help="a causal model: a hub id, a folder or a .gguf file")
    parser.add_argument("--problems", default="sample", help="whatever `mgv run` takes")
    parser.add_argument("--skip", type=int, default=0, help="problems to leave out at the start")
    parser.add_argument("--limit", type=int, default=32, help="problems to solve")
    parser.add_argument("--controller", default="mgv", help="the loop whose calls are timed")
    parser.add_argument("--dtype", default="auto")
    parser.add_argument("--calls", type=Path, help="keeps the run's calls, and reuses them if it exists")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--vllm-python", help="the Python of an environment that has vLLM")
    parser.add_argument("--vllm-options", type=json.loads, default={}, help="JSON arguments of vllm.LLM")
    parser.add_argument("--out", type=Path)
    return parser.parse_args()


def calls_for(given: argparse.Namespace, model: Any, tokenizer: Any) -> list[workload.Call]:
    if given.calls and given.calls.exists():
        return workload.CALLS.validate_json(given.calls.read_bytes())
    problems = islice(read_problems(given.problems), given.skip, given.skip + given.limit)
    backend = LocalBackend(model, tokenizer, ModelConfig())
    calls = workload.record(backend, [each.question for each in problems], given.controller)
    if given.calls:
        given.calls.write_bytes(workload.CALLS.dump_json(calls))
    return calls


def race(
    entrants: dict[str, contenders.Contender], calls: list[workload.Call], rounds: int
) -> dict[str, list[float]]:
    """Tokens a second, round by round. The engines take turns, so that a slow spell hits them all."""
    rates: dict[str, list[float]] = {name: [] for name in entrants}
    for entrant in entrants.values():
        entrant([(request, 4) for request, _ in calls[:2]])  # kernels and buffers are built on first use
    for number in range(rounds):
        for name, entrant in entrants.items():
            if number and rates[name][0] * 3 < rates["mgv"][0]:
                continue  # one round is enough to place an engine that is this far behind
            began = time.perf_counter()
            rates[name].append(entrant(calls) / (time.perf_counter() - began))
            print(f"round {number + 1}: {name}, {rates[name][-1]:.1f} tokens a second", file=sys.stderr)
    return rates


def main() -> None:
    given = arguments()
    settings = ModelConfig(dtype=given.dtype)
    model, tokenizer = load(str(locate(given.model).path), settings)
    if model.config.is_encoder_decoder:
        raise MGVError("this compares engines for causal models; name one with --model")
    on_gpu = model.device.type == "cuda"
    device = torch.cuda.get_device_name(model.device) if on_gpu else f"{torch.get_num_threads()} CPU threads"
    calls = calls_for(given, model, tokenizer)
    exact = exactness.compare(model, tokenizer, settings, calls)
    verdict = "agrees with" if exact.passed else "DIFFERS from"
    print(
        f"{given.model} in {model.dtype} on {device}: the engine {verdict} generate. "
        f"Over {exact.tokens} tokens the largest gap is {exact.largest_gap:.3g} nats, "
        f"and {exact.allowed_gap} is allowed.",
        flush=True,
    )
    entrants = {}
    if given.vllm_python:  # it takes its memory at once, so it starts before ours sees what is left
        options = {"gpu_memory_utilization": 0.45} if on_gpu else {}
        entrants["vLLM"] = contenders.vllm(given.vllm_python, model, tokenizer, options | given.vllm_options)
        entrants["vLLM"]([(calls[0][0], 1)])
    entrants = {
        "mgv": contenders.ours(model, tokenizer, settings),
        **entrants,
        "model.generate": contenders.stock(model, tokenizer, settings.batch_size),
    }
    rates = race(entrants, calls, given.rounds)
    for name, own in rates.items():
        print(f"{name:<16}{median(own):7.1f} tokens/s   mgv is {median(rates['mgv']) / median(own):.2f}x")
    if given.out:
        work = {"calls": len(calls), "generated": sum(length for _, length in calls)}
        found = {
            "device": device,
            "dtype": str(model.dtype),
            **work,
            "exactness": asdict(exact),
            "rates": rates,
        }
        given.out.write_text(json.dumps(found) + "\n")
    sys.exit(not exact.passed)


if __name__ == "__main__":
    try:
        main()
    except MGVError as error:
        sys.exit(f"error: {error}")
