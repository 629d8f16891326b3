"""Checks and times the torch engine on long thoughts with probes. It needs no network.

    python -m benchmarks.gpu [--toy] [--vllm-python PATH] [--out FILE]

It builds Qwen3-4B's architecture with random weights, and each engine writes 64 thoughts of 4,000 tokens.
An engine is stopped when its time is up, so that all takes under eight minutes, and ours is compared with it
over the same first tokens. With no GPU nothing is timed, unless --toy or --model asks for a smaller model:
operators and copies are counted instead. It exits with status 1 if the engine differs from the model.
"""

import argparse
import gc
import importlib.util
import json
import shutil
import sys
import tempfile
import threading
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from transformers import AutoConfig, AutoModelForCausalLM

from benchmarks.engine import contenders, counts, exactness, thoughts
from benchmarks.engine.thoughts import Progress, Work
from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.fast.attention import Flash, Lookup
from mgv_llm.backends.local.loading import best_dtype, load
from mgv_llm.backends.locating import locate
from mgv_llm.core.config import ModelConfig
from mgv_llm.core.protocol.requests import Prompt, Request

TOY = thoughts.QWEN3_4B | {
    **{"hidden_size": 32, "intermediate_size": 48, "num_hidden_layers": 2, "vocab_size": 2000},
    **{"num_attention_heads": 4, "num_key_value_heads": 2, "head_dim": 64, "initializer_range": 0.2},
}
_RIVALS_TIME, _VLLM_START = 0.6, 1.0  # as shares of our engine's time


def arguments(given: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--toy", action="store_true", help="a tiny model and a few short thoughts")
    parser.add_argument("--model", help="a real model in place of the random one")
    parser.add_argument("--work", type=json.loads, default={}, help=f"JSON to change any of {asdict(Work())}")
    parser.add_argument("--rounds", type=int, default=1, help="of our engine and vLLM")
    parser.add_argument("--only-vllm", action="store_true", help="leave out the other rivals")
    parser.add_argument("--no-vllm", action="store_true")
    parser.add_argument("--vllm-python", help="by default this Python, or the one beside `vllm` on the PATH")
    parser.add_argument("--vllm-options", type=json.loads, default={}, help="JSON arguments of vllm.LLM")
    parser.add_argument("--out", type=Path)
    return parser.parse_args(given)


def count() -> dict[str, Any]:
    model, rows = counts.meta_model(**thoughts.QWEN3_4B), Work().thoughts
    found = {
        "mgv, FlashAttention": counts.of_our_step(model, Flash, rows),
        "mgv, lookups": counts.of_our_step(model, Lookup, rows),
        "model.generate, before sampling": counts.of_a_forward_pass(model, rows),
    }
    print(f"There is no CUDA GPU, so nothing was timed. One decoding step of Qwen3-4B for {rows} rows has:")
    for name, own in found.items():
        print(f"{name:<34}", ", ".join(f"{key.replace('_', ' ')} {n}" for key, n in asdict(own).items()))
    return {name: asdict(own) for name, own in found.items()}


def build(given: argparse.Namespace) -> tuple[Any, Any]:
    if given.model:
        model, tokenizer = load(str(locate(given.model).path), ModelConfig())
        # A thought would end at a special token. Written past, it would be read again as plain text.
        specials = torch.tensor([*tokenizer.added_tokens_decoder], device=model.device)
        head = model.get_output_embeddings()
        head.register_forward_hook(lambda _, __, logits: logits.index_fill_(-1, specials, -1e4))
        return model, tokenizer
    config = AutoConfig.for_model("qwen3", **TOY if given.toy else thoughts.QWEN3_4B)
    with torch.device("cuda" if torch.cuda.is_available() else "cpu") as device, torch.random.fork_rng([]):
        torch.manual_seed(0)
        model = AutoModelForCausalLM.from_config(config, dtype=best_dtype(device))
    return model.eval(), thoughts.tokenizer_of(config.vocab_size)


def bandwidth(model: Any) -> float:
    """Bytes a second: what the card's memory is rated for, or else the best of a few reads."""
    card = torch.cuda.get_device_properties(model.device) if model.device.type == "cuda" else None
    if rated := getattr(card, "memory_clock_rate", 0) * getattr(card, "memory_bus_width", 0):
        return 2 * rated * 1000 / 8  # two transfers a cycle, kilohertz, bits
    block, seconds = torch.ones(2**28 if card else 2**25, device=model.device), []
    for _ in range(4):
        began = time.perf_counter()
        block.sum().item()
        seconds.append(time.perf_counter() - began)
    return block.nbytes / min(seconds)


def least_seconds(model: Any, work: Work, tokens: int, bytes_a_second: float) -> float:
    """To write so many tokens, each step must read the weights and every thought's keys and values once."""
    config, steps = model.config, tokens / work.thoughts
    a_token = (
        2 * config.num_hidden_layers * config.num_key_value_heads * config.head_dim * model.dtype.itemsize
    )
    weights = sum(weight.nbytes for weight in model.parameters())
    return steps * (weights + work.thoughts * (work.prompt + steps / 2) * a_token) / bytes_a_second


def vllm_python(given: argparse.Namespace) -> str | None:
    beside = (found := shutil.which("vllm")) and shutil.which("python", path=Path(found).resolve().parent)
    here = sys.executable if importlib.util.find_spec("vllm") else None
    return None if given.no_vllm else given.vllm_python or here or beside


def start_vllm(python: str, model: Any, folder: str, work: Work, given: argparse.Namespace) -> Any:
    options = {"max_model_len": work.prompt + work.tokens + 64, "skip_tokenizer_init": True}
    options |= {"gpu_memory_utilization": 0.7} if model.device.type == "cuda" else {}
    if not given.model:
        model.config.architectures = [type(model).__name__]
        model.config.save_pretrained(folder)
        options["load_format"] = "dummy"
    worker = contenders.VllmWorker(
        python, model.name_or_path or folder, model.dtype, options | given.vllm_options
    )
    limit = threading.Timer(work.seconds * _VLLM_START, worker.child.terminate)
    if model.device.type == "cuda":  # on a CPU it compiles for minutes, and no total time is promised
        limit.start()
    try:
        worker.run(jobs=[([1, 2, 3], {}, [4])])
    finally:
        limit.cancel()
    return worker


def race(model: Any, tokenizer: Any, work: Work, given: argparse.Namespace) -> dict[str, Any]:
    on_gpu, prompts = model.device.type == "cuda", thoughts.prompts_of(tokenizer, work)
    backend = LocalBackend(model, tokenizer, ModelConfig(batch_size=work.thoughts), "benchmark")
    means = getattr(getattr(backend.engine, "_runner", None), "means", ", on the plain engine")
    where = torch.cuda.get_device_name(model.device) if on_gpu else f"{torch.get_num_threads()} CPU threads"
    print(f"{work.thoughts} thoughts of {work.tokens:,} tokens, in {model.dtype} on {where}{means}")
    longest = min(work.tokens, 80)  # so that the longer ones cross a page
    checks = [
        Request(Prompt(work.question(n)[n * 20 :]), longest, seed=n, **thoughts.SAMPLING) for n in range(4)
    ]
    exact = exactness.on_own_text(backend, model, checks)
    print(
        f"Over {exact.tokens} tokens its largest gap from the model's own forward pass is "
        f"{exact.largest_gap:.2g} nats, and {exact.allowed_gap} is allowed."
    )
    rivals_work, speed = replace(work, seconds=work.seconds * _RIVALS_TIME), bandwidth(model)
    runs: dict[str, list[Progress]] = {}
    found: dict[str, Any] = {"device": where, "work": asdict(work), "exactness": asdict(exact), "engines": {}}

    def enter(name: str, run: Any, measures_memory: bool = on_gpu) -> None:
        gc.collect()
        if on_gpu:
            torch.cuda.empty_cache()
            torch.cuda.reset_peak_memory_stats()
        try:
            runs.setdefault(name, []).append(progress := run())
        except Exception as error:  # a rival that fails must not cost the others' figures
            if name == "mgv":
                raise
            print(f"{name} failed: {error!r}")
            return
        (tokens, seconds), (ours, our_seconds) = progress[-1], np.transpose(runs["mgv"][-1])
        both = min(tokens, ours[-1])
        own = {
            "tokens": tokens,
            "rate": tokens / seconds,
            "peak_gib": torch.cuda.max_memory_allocated() / 2**30 if measures_memory else None,
            "of_limit": least_seconds(model, work, tokens, speed) / seconds,
            "mgv_is": float(np.interp(both, *np.transpose(progress)) / np.interp(both, ours, our_seconds)),
        }
        found["engines"].setdefault(name, []).append(own)
        peak = f", peak {own['peak_gib']:.1f} GiB" if measures_memory else ""
        print(
            f"{name:<20}{own['rate']:9,.1f} tokens a second over {tokens:,} tokens, "
            f"{own['of_limit']:.0%} of the limit{peak}; mgv is {own['mgv_is']:.2f} times as fast",
            flush=True,
        )

    def with_ours() -> Progress:
        progress, found["read_again"] = thoughts.ours(backend, work)
        return progress

    def with_vllm() -> Progress:
        jobs = [(ids, thoughts.SAMPLING, work.stretches(n)) for n, ids in enumerate(prompts)]
        probe = tokenizer(thoughts.PROBE, add_special_tokens=False)["input_ids"]
        workers[:] = workers or [start_vllm(python, model, folder, work, given)]
        return workers[0].run(
            jobs=jobs, probe=probe, probe_tokens=thoughts.PROBE_TOKENS, seconds=rivals_work.seconds
        )

    whole = work.thoughts * work.tokens
    limit = whole / least_seconds(model, work, whole, speed)
    print(
        f"Memory that is read at {speed / 1e9:,.0f} GB a second sets a limit of {limit:,.0f} tokens a second."
    )
    python, workers = vllm_python(given), list[Any]()
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(given.rounds):
            enter("mgv", with_ours)
            if python:
                enter("vLLM", with_vllm, measures_memory=False)
        for worker in workers:
            worker.close()
    if not given.only_vllm:
        enter("model.generate", lambda: thoughts.generate(model, prompts, rivals_work))
        enter("continuous batching", lambda: thoughts.continuous_batching(model, prompts, rivals_work))
    print(f"mgv read {found['read_again']:,} tokens of its thoughts again.")
    return found


def main(argv: list[str] | None = None) -> None:
    given = arguments(argv)
    is_timed = torch.cuda.is_available() or given.toy or given.model
    work = replace(Work(3, 40, 70, 12) if given.toy else Work(), **given.work)
    found = race(*build(given), work, given) if is_timed else count()
    if given.out:
        given.out.write_text(json.dumps(found) + "\n")
    if is_timed and not exactness.Exactness(**found["exactness"]).passed:
        sys.exit("the engine DIFFERS from the model's own forward pass")


if __name__ == "__main__":
    main()
