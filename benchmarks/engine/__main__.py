"""The engine against other ways to generate, alternating within one run.

The workload is 16 prompts of 300 tokens that share their first 246, with 4 samples of 64 tokens each. Every
contender reads the prompts afresh in each round and returns log-probabilities. None stops at an end-of-text
token. Ours still ends the odd sample at a stop string, and is credited only with what it generated.

    python benchmarks/engine_speed.py [--model NAME] [--vllm-python PATH] [--out FILE]
"""

import argparse
import json
import os
import random
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import torch
from transformers import GenerationConfig, LogitsProcessorList

from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.linear import pack_linear_layers
from mgv_llm.backends.local.loading import load
from mgv_llm.backends.local.network import shallow_copy
from mgv_llm.config import ModelConfig
from mgv_llm.protocol.requests import Prompt, Reply, Request

PROMPTS, SHARED, OWN, SAMPLES, NEW = 16, 246, 54, 4, 64
WORDS = "the farmer sold seven apples and bought three more boxes for each child in school today".split()  # noqa: SIM905
Contender = Callable[[list[str]], int]  # texts to the number of tokens generated


def workload(seed: int) -> list[str]:
    """Texts of common words, which are one token each in most vocabularies."""
    chance = random.Random(seed)
    shared = " ".join(chance.choices(WORDS, k=SHARED - 2))
    return [f"{shared} {WORDS[n]} {' '.join(chance.choices(WORDS, k=OWN - 4))}" for n in range(PROMPTS)]


def ours(model: Any, tokenizer: Any, engine: Any) -> Contender:
    backend = LocalBackend(model, tokenizer, ModelConfig(engine=engine))

    def run(texts: list[str]) -> int:
        backend.engine.restart(backend.capacity)
        for ticket in range(PROMPTS * SAMPLES):
            backend.submit(
                ticket, Request(Prompt(texts[ticket // SAMPLES]), NEW, temperature=0.7, seed=ticket)
            )
        replies: list[Any] = []
        while len(replies) < PROMPTS * SAMPLES:
            replies += [reply for _, reply in backend.poll()]
        return sum(reply.usage.generated for reply in replies if isinstance(reply, Reply))

    return run


def stock(model: Any, encode: Callable[[list[str]], list[list[int]]]) -> Contender:
    def run(texts: list[str]) -> int:
        signals = []

        def note(_: torch.Tensor, logits: torch.Tensor) -> torch.Tensor:
            logprobs = logits.float().log_softmax(-1)
            signals.append((-(logprobs.exp() * logprobs).sum(-1), logprobs.topk(20)))
            return logits

        ids = torch.tensor(encode(texts), device=model.device)
        options = {"generation_config": _sampling(SAMPLES), "logits_processor": LogitsProcessorList([note])}
        out = model.generate(ids, attention_mask=torch.ones_like(ids), **options)
        return out[:, ids.shape[1] :].numel()

    return run


def continuous(model: Any, encode: Callable[[list[str]], list[list[int]]]) -> Contender:
    """It is spared the signals, which favours it."""
    from transformers import ContinuousBatchingConfig

    own = shallow_copy(model)
    room = ContinuousBatchingConfig(num_blocks=800, page_size=32, max_batch_tokens=256)

    def run(texts: list[str]) -> int:
        prompts = [ids for ids in encode(texts) for _ in range(SAMPLES)]
        out = own.generate_batch(prompts, _sampling(1), continuous_batching_config=room, progress_bar=False)
        return sum(len(each.generated_tokens) for each in out.values())

    return run


def vllm(python: str, model: Any, encode: Callable[[list[str]], list[list[int]]]) -> Contender:
    """vLLM lives in an environment of its own, so it is a child process that stays warm."""
    dtype = str(model.dtype).removeprefix("torch.")
    command = [python, str(Path(__file__).with_name("vllm_worker.py")), model.name_or_path, dtype]
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    assert child.stdin and child.stdout
    orders, answers = child.stdin, child.stdout

    def run(texts: list[str]) -> int:
        print(json.dumps([encode(texts), SAMPLES, NEW]), file=orders, flush=True)
        return next(int(line.split()[1]) for line in answers if line.startswith("generated "))

    return run


@torch.inference_mode()
def multiplication_limit(model: Any) -> float:
    """Generated tokens a second if the run were only its linear layers, at this machine's best rate."""
    own = shallow_copy(model)
    pack_linear_layers(own)
    head = own.get_output_embeddings()
    layers = [layer for layer in own.modules() if isinstance(layer, torch.nn.Linear) and layer is not head]
    inputs = {
        n: torch.randn(512, n, dtype=own.dtype, device=own.device) for n in {x.in_features for x in layers}
    }
    body, times = sum(layer.weight.numel() for layer in layers), []
    for _ in range(4):
        began = time.perf_counter()
        [layer(inputs[layer.in_features])[0, 0] for layer in layers][-1].item()
        times.append(time.perf_counter() - began)
    generated = PROMPTS * SAMPLES * NEW
    needed = body * (SHARED + PROMPTS * OWN + generated) + head.weight.numel() * generated
    return generated / (needed / (512 * body / min(times)))


def _sampling(samples: int) -> GenerationConfig:
    drawing = {"do_sample": True, "temperature": 0.7, "top_k": 0, "num_return_sequences": samples}
    return GenerationConfig(max_new_tokens=NEW, eos_token_id=-1, pad_token_id=0, **drawing)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--model", default="demo")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--vllm-python", help="the Python of an environment that has vLLM")
    parser.add_argument("--skip", nargs="*", default=[], help="contenders to leave out")
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    model, tokenizer = load(arguments.model, ModelConfig())
    # Plain text and no end-of-text token, so that every contender does exactly the same work.
    tokenizer.chat_template = tokenizer.eos_token = None
    model.config.eos_token_id = model.generation_config.eos_token_id = None

    def encode(texts: list[str]) -> list[list[int]]:
        return tokenizer([Prompt(text).as_document() for text in texts])["input_ids"]

    makers: dict[str, Callable[[], Contender]] = {
        "mgv": lambda: ours(model, tokenizer, "auto"),
        "model.generate": lambda: stock(model, encode),
        "generate_batch": lambda: continuous(model, encode),
    }
    if arguments.vllm_python:
        makers["vLLM"] = lambda: vllm(arguments.vllm_python, model, encode)
    contenders = {name: make() for name, make in makers.items() if name not in arguments.skip}
    for name in {"mgv", "vLLM"} & contenders.keys():
        contenders[name](workload(-1))  # these two build kernels and buffers on first use
    rates: dict[str, list[float]] = {name: [] for name in contenders}
    for number in range(arguments.rounds):
        for name, contender in contenders.items():
            if number and median(rates[name]) * 8 < median(rates["mgv"]):
                continue  # one round is enough to place a contender that is this far behind
            began = time.perf_counter()
            generated = contender(workload(number))
            rates[name].append(generated / (time.perf_counter() - began))
            print(
                f"round {number + 1}: {name}, {generated} tokens, {rates[name][-1]:.0f} a second",
                file=sys.stderr,
            )
    limit = multiplication_limit(model)
    for name, own in rates.items():
        ratio = median(rates["mgv"]) / median(own)
        rate = median(own)
        print(f"{name:<16}{rate:6.0f} tokens/s  mgv is {ratio:.2f}x  {rate / limit:.0%} of the limit")
    if arguments.out:
        setting = {"dtype": str(model.dtype), "threads": torch.get_num_threads(), "cores": os.cpu_count()}
        arguments.out.write_text(json.dumps({**setting, "limit": limit, "rates": rates}) + "\n")


if __name__ == "__main__":
    main()
