"""Long thoughts that are paused and probed, as the Monitor does it, and each engine's way of writing them.

An engine returns its progress: the tokens of thought that it had written after so many seconds. A probe's
tokens cost time and are not counted. Only our engine and vLLM are probed, which favours the others.
"""

import itertools
import random
import string
import time
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import torch
from tokenizers import Tokenizer, decoders, models, pre_tokenizers
from transformers import ContinuousBatchingConfig, GenerationConfig, PreTrainedTokenizerFast

from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.network import Network
from mgv_llm.core.protocol.requests import Prompt, Reply, Request

QWEN3_4B = {
    **{"hidden_size": 2560, "intermediate_size": 9728, "num_hidden_layers": 36, "vocab_size": 151_936},
    **{"num_attention_heads": 32, "num_key_value_heads": 8, "head_dim": 128},
    **{"max_position_embeddings": 40_960, "tie_word_embeddings": True},
}
SAMPLING: dict[str, Any] = {"temperature": 0.6, "top_p": 0.95, "top_k": 20}  # as Qwen3's publisher advises
PROBE, PROBE_TOKENS = "\n</think>\n\nAnswer: $", 6
_GROWTH, _SENTENCE = 0.15, 20  # the share of a thought between two pauses; tokens

Progress = list[tuple[int, float]]


@dataclass(frozen=True, slots=True)
class Work:
    thoughts: int = 64
    tokens: int = 4000
    prompt: int = 200  # tokens, all but a few of them a thought's own
    pause: int = 128  # the fewest tokens between two pauses
    seconds: float = 100  # after which an engine is stopped

    def question(self, number: int) -> str:
        return "".join(random.Random(number).choices(string.ascii_letters, k=self.prompt - 4))

    def stretches(self, number: int) -> list[int]:
        """The first differs from thought to thought, so that they do not all pause at once."""
        ends = [self.pause + self.pause * number // self.thoughts]
        while ends[-1] < self.tokens:
            ends.append(ends[-1] + max(self.pause, round(_GROWTH * ends[-1])))
        return [stop - start for start, stop in itertools.pairwise([0, *ends[:-1], self.tokens])]


def tokenizer_of(size: int) -> Any:
    """Reads a token a character, and has a made-up word for each further id, of which some end a sentence."""
    symbols = sorted(pre_tokenizers.ByteLevel.alphabet())
    symbols += [f"Ġw{n}" + "." * (n % _SENTENCE == 0) for n in range(size - len(symbols) - 2)]
    core = Tokenizer(models.BPE({symbol: index for index, symbol in enumerate(symbols)}, []))
    core.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    core.decoder = decoders.ByteLevel()
    core.add_tokens(["<think>", "</think>"])
    template = "{% for m in messages %}{{ m.content }}\n{% endfor %}A:<think>"
    return PreTrainedTokenizerFast(tokenizer_object=core, chat_template=template)


def prompts_of(tokenizer: Any, work: Work) -> list[list[int]]:
    turns = ([{"role": "user", "content": work.question(number)}] for number in range(work.thoughts))
    return [tokenizer.apply_chat_template(each, add_generation_prompt=True)["input_ids"] for each in turns]


def ours(backend: LocalBackend, work: Work) -> tuple[Progress, int]:
    """The progress, and how many tokens were computed for resuming beyond the one that each resume needs."""
    finished = read_again = 0

    def thought(number: int) -> Generator[Request, Reply, None]:
        nonlocal finished, read_again
        prompt = Prompt(work.question(number))
        for turn, tokens in enumerate(work.stretches(number)):
            if turn:
                said = prompt.opening[: prompt.opening.rfind(".") + 1] or prompt.opening
                yield Request(replace(prompt, opening=said + PROBE), PROBE_TOKENS)
            reply = yield Request(prompt, tokens, seed=1000 * number + turn, **SAMPLING)
            finished += reply.usage.generated
            read_again += max(
                reply.usage.prompt - reply.usage.prompt_cached - (1 if turn else work.prompt), 0
            )
            prompt = replace(prompt, opening=prompt.opening + reply.text)

    backend._eos = frozenset()
    backend.cancel()
    thoughts = dict(enumerate(map(thought, range(work.thoughts))))
    progress, began = [(0, 0.0)], time.perf_counter()
    for number, each in thoughts.items():
        backend.submit(number, next(each))
    while backend._unfinished and progress[-1][1] < work.seconds:
        for number, reply in backend.poll():
            if not isinstance(reply, Reply):
                raise reply
            try:
                backend.submit(number, thoughts[number].send(reply))
            except StopIteration:
                del thoughts[number]
        rows = (row for row in backend._unfinished.values() if row.request.temperature)
        progress.append(
            (finished + sum(len(x.ids) - len(x.prompt) for x in rows), time.perf_counter() - began)
        )
    backend.cancel()
    return progress, read_again


def generate(model: Any, prompts: list[list[int]], work: Work) -> Progress:
    """`model.generate` on one batch. It is spared the cuDNN kernel that ours avoids, and gives no signals."""
    width = max(map(len, prompts))
    ids = torch.tensor([[0] * (width - len(each)) + each for each in prompts], device=model.device)
    mask = torch.tensor([[at >= width - len(each) for at in range(width)] for each in prompts]).to(ids)
    config = GenerationConfig(
        max_new_tokens=work.tokens,
        min_new_tokens=work.tokens,
        max_time=work.seconds,
        do_sample=True,
        pad_token_id=0,
        **SAMPLING,
    )
    progress, began = [(0, 0.0)], time.perf_counter()

    def note(written: torch.Tensor, logits: torch.Tensor) -> torch.Tensor:
        progress.append((progress[-1][0] + len(written), time.perf_counter() - began))
        return logits

    try:
        with Network(model).evaluating():
            model.generate(ids, attention_mask=mask, generation_config=config, logits_processor=[note])
    except torch.OutOfMemoryError:
        print("model.generate ran out of memory, and is measured up to there")
    return progress


def continuous_batching(model: Any, prompts: list[list[int]], work: Work) -> Progress:
    """transformers' own engine, with its defaults. It gives no signals, and its warm-up is not timed."""
    config = GenerationConfig(max_new_tokens=work.tokens, do_sample=True, eos_token_id=-1, **SAMPLING)
    sizes = None  # on a CPU it would take most of the machine's memory
    if model.device.type == "cpu":
        blocks = work.thoughts * ((work.prompt + work.tokens) // 256 + 2)
        sizes = ContinuousBatchingConfig(num_blocks=2 * blocks, max_batch_tokens=512)
    written, progress = dict[str, int](), [(0, 0.0)]
    with model.continuous_batching_context_manager(
        config, timeout=5, continuous_batching_config=sizes
    ) as manager:
        began = time.perf_counter()
        names = manager.add_requests(prompts, max_new_tokens=work.tokens, streaming=True)
        while progress[-1][0] < work.thoughts * work.tokens and progress[-1][1] < work.seconds:
            if result := manager.get_result(timeout=1):
                written[result.request_id] = len(result.generated_tokens)
            if (result and result.error) or not (result or manager.is_running()):
                raise RuntimeError(result.error if result else "it stopped by itself")
            progress.append((sum(written.values()), time.perf_counter() - began))
        for name in names:
            manager.cancel_request(name)
    return progress
