"""Opens a .gguf file on llama.cpp, and compares replies."""

import pytest

from mgv_llm.backends.llama.backend import LlamaBackend
from mgv_llm.core.config import ModelConfig

ROUNDING = 0.03  # nats; llama.cpp keeps keys and values in float16


def llama_on(path, **settings):
    return LlamaBackend(path, ModelConfig(device="cpu", **settings))


def assert_alike(replies, expected):
    for reply, other in zip(replies, expected, strict=True):
        assert (reply.text, reply.finish) == (other.text, other.finish)
        assert reply.usage.generated == other.usage.generated
        assert reply.scored == pytest.approx(other.scored, abs=ROUNDING)
        for signal in ("logprob", "entropy", "top", "margin", "certainty"):
            found, wanted = ([getattr(token, signal) for token in each.tokens] for each in (reply, other))
            assert found == pytest.approx(wanted, abs=ROUNDING), signal
