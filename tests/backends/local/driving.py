"""Runs requests on a local backend, and works out with transformers alone what should come back."""

import functools

import pytest
import torch

from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.core.config import ModelConfig
from mgv_llm.core.protocol.requests import Prompt, Request
from tests.tiny import tiny_model, tiny_tokenizer

ENGINES = ["auto", "plain"]
TOKENIZER = tiny_tokenizer()
model_of = functools.cache(tiny_model)


def backend_of(model=None, tokenizer=TOKENIZER, **settings):
    return LocalBackend(model_of("llama") if model is None else model, tokenizer, ModelConfig(**settings))


def ask(message, max_tokens=5, system="", **options):
    return Request(Prompt(message, system), max_tokens, **options)


def run(backend, requests):
    for ticket, request in enumerate(requests):
        backend.submit(ticket, request)
    responses = {}
    for _ in range(5000):
        for ticket, response in backend.poll():
            assert ticket not in responses
            responses[ticket] = response
        if len(responses) == len(requests):
            return [responses[ticket] for ticket in range(len(requests))]
    raise AssertionError("the backend never finished")


def prompt_ids(request):
    messages = request.prompt.as_messages()
    return TOKENIZER.apply_chat_template(messages, add_generation_prompt=True)["input_ids"]


@functools.cache
def greedy(model, request):
    """The tokens that `generate` gives, and the log-probabilities at each step."""
    ids = torch.tensor([prompt_ids(request)], device=model.device)
    options = {"do_sample": False, "output_logits": True, "return_dict_in_generate": True}
    output = model.generate(ids, max_new_tokens=request.max_tokens, **options)
    return output.sequences[0, ids.shape[1] :].tolist(), torch.cat(output.logits).log_softmax(-1)


def assert_greedy(model, requests, replies):
    for request, reply in zip(requests, replies, strict=True):
        ids, logprobs = greedy(model, request)
        entropies = -(logprobs.exp() * logprobs).sum(-1)
        assert [t.logprob for t in reply.tokens] == pytest.approx(logprobs.amax(-1).tolist(), abs=2e-4)
        assert [t.entropy for t in reply.tokens] == pytest.approx(entropies.tolist(), abs=2e-4)
        # Random bytes may end in part of a character, which is held back.
        text = TOKENIZER.decode([token for token in ids if token != TOKENIZER.eos_token_id])
        assert reply.text.rstrip("\ufffd") == text.rstrip("\ufffd")
