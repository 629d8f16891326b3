"""Three ways to answer the same calls. Each starts with an empty cache, and returns the tokens it wrote.

Every reply is made exactly as long as it was in the recorded run, with its token signals. Only our engine
also scores the prompts that ask for it, which favours the others.
"""

import atexit
import itertools
import json
import os
import socket
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from transformers import GenerationConfig

from benchmarks.engine.workload import Call, answers
from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.chat_format import ChatFormat
from mgv_llm.backends.local.network import Network
from mgv_llm.core.config import ModelConfig
from mgv_llm.core.protocol.requests import TOP_K
from mgv_llm.errors import MGVError

Contender = Callable[[Sequence[Call]], int]


def ours(model: Any, tokenizer: Any, settings: ModelConfig) -> Contender:
    backend = LocalBackend(model, tokenizer, settings)
    backend._eos = frozenset()

    def run(calls: Sequence[Call]) -> int:
        backend.cancel()
        replies = answers(backend, [replace(request, max_tokens=length) for request, length in calls])
        return sum(reply.usage.generated for reply in replies)

    return run


def stock(model: Any, tokenizer: Any, batch_size: int) -> Contender:
    """`model.generate`, batched as well as a user could: like with like, by limit and by prompt length."""
    chat = ChatFormat(tokenizer)

    def note_signals(_: torch.Tensor, logits: torch.Tensor) -> torch.Tensor:
        logprobs = logits.float().log_softmax(-1)
        (logprobs.exp() * logprobs).sum(-1), logprobs.topk(TOP_K)
        return logits

    def generate(batch: Sequence[Call]) -> int:
        prompts = [chat.encode(request.prompt).ids for request, _ in batch]
        width, steps, heat = (
            max(map(len, prompts)),
            max(length for _, length in batch),
            batch[0][0].temperature,
        )
        ids = torch.tensor([[0] * (width - len(each)) + [*each] for each in prompts], device=model.device)
        mask = torch.tensor([[at >= width - len(each) for at in range(width)] for each in prompts])
        drawing = {"do_sample": True, "temperature": heat, "top_k": 0} if heat else {"do_sample": False}
        config = GenerationConfig(max_new_tokens=steps, min_new_tokens=steps, pad_token_id=0, **drawing)
        mask = mask.to(ids)
        with Network(model).evaluating():  # spares it the cuDNN kernel that our own engine avoids
            model.generate(
                ids, attention_mask=mask, generation_config=config, logits_processor=[note_signals]
            )
        return sum(length for _, length in batch)

    def prompt_length(call: Call) -> int:
        return len(chat.encode(call[0].prompt).ids)

    def kind(call: Call) -> tuple[float, int, int]:
        """Prompts in one batch are within a factor of two, since the shorter ones are padded."""
        return call[0].temperature, call[0].max_tokens.bit_length(), prompt_length(call).bit_length()

    def run(calls: Sequence[Call]) -> int:
        ordered = sorted(calls, key=lambda call: (kind(call), prompt_length(call)))
        groups = [list(group) for _, group in itertools.groupby(ordered, kind)]
        return sum(
            generate(own[at : at + batch_size]) for own in groups for at in range(0, len(own), batch_size)
        )

    return run


def vllm(python: str, model: Any, tokenizer: Any, options: dict[str, Any]) -> Contender:
    chat, worker = ChatFormat(tokenizer), VllmWorker(python, model.name_or_path, model.dtype, options)

    def run(calls: Sequence[Call]) -> int:
        jobs = [(chat.encode(x.prompt).ids, {"temperature": x.temperature}, [length]) for x, length in calls]
        return worker.run(jobs=jobs)[-1][0]

    return run


class VllmWorker:
    """vLLM lives in an environment of its own, so it is a child process that stays warm."""

    def __init__(self, python: str, folder: str, dtype: torch.dtype, options: dict[str, Any]) -> None:
        settings = json.dumps({"dtype": str(dtype).removeprefix("torch."), **options})
        command = [python, str(Path(__file__).with_name("vllm_worker.py")), folder, settings]
        # By default it reports its use to its makers, and listens on every interface.
        usual = {"VLLM_NO_USAGE_STATS": "1", "VLLM_HOST_IP": "127.0.0.1"}
        usual["GLOO_SOCKET_IFNAME"] = socket.if_indextoname(1)
        # On a CPU it would refuse to start without 92% of all memory, and would leave one core unused.
        usual |= {"VLLM_CPU_KVCACHE_SPACE": "2", "VLLM_CPU_NUM_OF_RESERVED_CPU": "0"}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.child = subprocess.Popen(command, env=usual | dict(os.environ), **pipes)
        atexit.register(self.close)

    def run(self, **order: Any) -> list[tuple[int, float]]:
        print(json.dumps(order), file=self.child.stdin, flush=True)
        for line in self.child.stdout or ():
            if line.startswith("progress "):
                return json.loads(line.partition(" ")[2])
        raise MGVError("vLLM ended without an answer; its own error is above")

    def close(self) -> None:
        atexit.unregister(self.close)
        self.child.communicate()  # the end of its input tells it to stop
