"""The fast engine on a real chat model, whose attention is far sharper than that of random weights."""

from dataclasses import replace

import pytest
import torch

from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.fast.engine import FastEngine
from mgv_llm.backends.local.loading import load
from mgv_llm.core.config import ModelConfig
from tests.backends.local.driving import ask, run

TUTOR = "You are a patient tutor who answers in one short sentence, and never adds anything else. " * 3
QUESTIONS = ["What is the capital of France?", "What is 2 + 2?"]
# Those with the long system message share its states.
REQUESTS = [ask(QUESTIONS[0], 24), *(ask(question, 4, TUTOR) for question in QUESTIONS + QUESTIONS[:1])]


@pytest.fixture(scope="module")
def loaded(chat_model):
    return load(chat_model, ModelConfig(device="cpu", dtype="float32"))


@pytest.fixture(scope="module")
def expected(loaded):
    """Each request's greedy text and log-probabilities, by `generate` in float32."""
    (model, tokenizer), found = loaded, {}
    for request in dict.fromkeys(REQUESTS):
        messages = request.prompt.as_messages()
        inputs = tokenizer.apply_chat_template(messages, add_generation_prompt=True, return_tensors="pt")
        options = {"do_sample": False, "output_logits": True, "return_dict_in_generate": True}
        output = model.generate(**inputs, max_new_tokens=request.max_tokens, **options)
        text = tokenizer.decode(output.sequences[0, inputs["input_ids"].shape[1] :], skip_special_tokens=True)
        found[request] = text, torch.cat(output.logits).log_softmax(-1).amax(-1).tolist()
    return [found[request] for request in REQUESTS]


def replies_of(model, tokenizer, requests):
    backend = LocalBackend(model, tokenizer, ModelConfig(), "chat")
    assert isinstance(backend.engine, FastEngine)
    return run(backend, requests)


def test_a_batch_gets_what_generate_writes_for_each_prompt(loaded, expected):
    replies = replies_of(*loaded, REQUESTS)
    assert "Paris" in replies[0].text and replies[0].finish == "stop"
    for reply, (text, logprobs) in zip(replies, expected, strict=True):
        assert reply.text == text
        assert [x.logprob for x in reply.tokens] == pytest.approx(logprobs[: len(reply.tokens)], abs=1e-3)


def test_bfloat16_differs_only_by_rounding(chat_model, expected):
    halved = load(chat_model, ModelConfig(device="cpu", dtype="bfloat16"))
    replies = replies_of(*halved, [replace(request, max_tokens=1) for request in REQUESTS])
    for reply, (_, logprobs) in zip(replies, expected, strict=True):
        assert reply.tokens[0].logprob == pytest.approx(logprobs[0], abs=0.2)
