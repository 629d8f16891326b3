import json

import pytest
from transformers import AutoModelForCausalLM

from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.chat_format import ChatFormat
from mgv_llm.backends.local.row import Row
from mgv_llm.backends.local.signals import Draw, Picked
from mgv_llm.core.config import ModelConfig
from mgv_llm.core.protocol.requests import Prompt, Request, Sampling
from tests.backends.templates.families import ANALYSIS, SOURCES, TO_FINAL
from tests.tiny import tiny_model, tiny_tokenizer

HARMONY = ["<|channel|>", "<|message|>", "<|end|>", "<|start|>"]


def format_of(family, markers=()):
    tokenizer = tiny_tokenizer(SOURCES[family])
    tokenizer.add_tokens(list(markers))
    return ChatFormat(tokenizer)


def test_the_token_that_ends_a_thoughts_message_ends_only_the_reply():
    chat = format_of("harmony", HARMONY)
    ids = chat.tokenizer(f"{ANALYSIS}a=17{TO_FINAL}42<|end|>more", add_special_tokens=False)["input_ids"]
    end = chat.tokenizer.convert_tokens_to_ids("<|end|>")
    for eos in ({end}, set()):
        row = Row(0, Request(Prompt("Q"), 99, stop=("=",)), chat, eos, 999)
        for token in ids:
            if not row.finish:
                row.add(Picked(token, -0.1, 0.5, [token], [-0.1]))
        reply = row.response()
        assert (reply.text, reply.finish) == ("<think>a=17</think>42", "stop")
        assert ("".join(token.text for token in reply.tokens), len(reply.tokens)) == (
            reply.text,
            len(ids) - 4,
        )


def test_a_familys_markers_are_tokens_in_an_opening_and_text_in_a_question():
    chat = format_of("effort or none", ["[THINK]", "[/THINK]"])
    ids = chat.encode(Prompt("[/THINK] or [THINK]", opening="<think>a</think>")).ids
    markers = chat.tokenizer.convert_tokens_to_ids(["[THINK]", "[/THINK]"])
    assert [token for token in ids if token in markers] == markers


def test_a_row_is_given_the_requests_reasoning_and_top_k():
    chat = format_of("harmony")
    row = Row(0, Request(Prompt("Q"), 9, reasoning="high", top_k=20), chat, set(), 999)
    assert (chat.tokenizer.decode(row.prompt)[:12], row.draw().top_k) == ("Effort high.", 20)


@pytest.mark.parametrize(("reply", "thinks"), [("<think> Hm", True), ("It is 229.", False)])
def test_where_the_template_cannot_tell_the_models_first_tokens_do(reply, thinks, monkeypatch):
    tokenizer = tiny_tokenizer(SOURCES["tidies"])
    script = iter(tokenizer(reply * 2, add_special_tokens=False)["input_ids"])
    monkeypatch.setattr(Row, "draw", lambda row: Draw(forced=next(script)))
    backend = LocalBackend(tiny_model(), tokenizer, ModelConfig())
    skipped = tokenizer.decode(backend._chat.encode(Prompt("Q", think=False)).ids)
    assert (backend.abilities.thinks, "</think>" in skipped) == (thinks, thinks)


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"do_sample": True, "temperature": 0.6, "top_p": 0.95, "top_k": 20}, Sampling(0.6, 0.95, 20)),
        ({"do_sample": True, "temperature": 0.6}, Sampling(0.6)),
        ({}, Sampling()),
    ],
)
def test_the_generation_config_is_read_without_its_defaults(tmp_path, stated, expected):
    tiny_model().save_pretrained(tmp_path)
    (tmp_path / "generation_config.json").write_text(json.dumps(stated))
    model, tokenizer = AutoModelForCausalLM.from_pretrained(tmp_path), tiny_tokenizer(SOURCES["tidies"])
    abilities = LocalBackend(model, tokenizer, ModelConfig()).abilities
    assert (abilities.sampling, abilities.thinks) == (expected, False)
