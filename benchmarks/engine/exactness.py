"""Whether the engine, with everything batched together, writes what `generate` writes for each prompt."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from transformers import GenerationConfig

from benchmarks.engine.workload import Call, answers
from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.chat_format import ChatFormat
from mgv_llm.backends.local.network import Network
from mgv_llm.core.config import ModelConfig
from mgv_llm.core.protocol.requests import Request

_PROMPTS, _TOKENS = 8, 24


@dataclass(frozen=True, slots=True)
class Exactness:
    tokens: int
    largest_gap: float  # between the log-probabilities of a token, in nats
    allowed_gap: float  # what rounding explains

    @property
    def passed(self) -> bool:
        return self.tokens > 0 and self.largest_gap <= self.allowed_gap


def compare(model: Any, tokenizer: Any, settings: ModelConfig, calls: Sequence[Call]) -> Exactness:
    """Greedy replies are compared up to the first near tie, after which rounding may part them."""
    prompts = list(dict.fromkeys(request.prompt for request, _ in calls))
    requests = [
        Request(prompt, _TOKENS) for prompt in prompts[:: max(len(prompts) // _PROMPTS, 1)][:_PROMPTS]
    ]
    replies = answers(LocalBackend(model, tokenizer, settings), requests)
    chat, allowed = ChatFormat(tokenizer), _allowed_gap(model)
    # Whatever else the model's own settings say, such as a penalty on repeats, is turned off.
    plain = {"do_sample": False, "repetition_penalty": 1.0, "output_logits": True}
    config = GenerationConfig(max_new_tokens=_TOKENS, return_dict_in_generate=True, **plain)
    gaps = []
    for request, reply in zip(requests, replies, strict=True):
        ids = torch.tensor([chat.encode(request.prompt).ids], device=model.device)
        with Network(model).evaluating():
            logits = model.generate(ids, attention_mask=torch.ones_like(ids), generation_config=config).logits
        tops = torch.cat(logits).float().log_softmax(-1).topk(2).values.tolist()
        for token, (first, second) in zip(reply.tokens, tops, strict=False):
            gaps.append(abs(token.logprob - first))
            if first - second <= 2 * allowed:
                break
    return Exactness(len(gaps), max(gaps, default=0.0), allowed)


def on_own_text(backend: LocalBackend, model: Any, requests: Sequence[Request]) -> Exactness:
    """Each reply's log-probabilities against one forward pass over the tokens that the engine wrote.

    Unlike `compare`, this goes on past a near tie, and with random weights nearly every token is one.
    """
    for ticket, request in enumerate(requests):
        backend.submit(ticket, request)
    rows, gaps = list(backend._unfinished.values()), []
    while backend._unfinished:
        backend.poll()
    for row in rows:
        ids, written = torch.tensor([row.ids], device=model.device), len(row.ids) - len(row.prompt)
        with torch.inference_mode():
            logits = Network(model)(input_ids=ids[:, :-1], logits_to_keep=written, use_cache=False).logits[0]
        expected = logits.float().log_softmax(-1).gather(1, ids[0, -written:, None])[:, 0].tolist()
        gaps += [abs(x.logprob - own) for x, own in zip(row.response().tokens, expected, strict=True)]
    return Exactness(len(gaps), max(gaps), _allowed_gap(model))


def _allowed_gap(model: Any) -> float:
    return 0.002 if model.dtype.itemsize >= 4 else 0.25
