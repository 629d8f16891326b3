"""A thought is paused, probed at its last sentence end, and resumed."""

import random
import re
from dataclasses import replace

import pytest
import torch
from tokenizers import Tokenizer, decoders, models, pre_tokenizers
from transformers import PreTrainedTokenizerFast

from mgv_llm.backends.local.chat_format import ChatFormat
from mgv_llm.backends.local.memory import MemoryShare
from mgv_llm.backends.local.row import Row
from mgv_llm.backends.local.signals import Picked
from mgv_llm.core.protocol.cut import Cut
from mgv_llm.core.protocol.requests import Prompt, Request
from tests.backends.local.driving import backend_of, run
from tests.tiny import CHAT, SPECIALS, tiny_model, tiny_tokenizer

PROBE = "\n</think>\n\nThe answer is"
MERGES = [("a", "b"), ("b", "c"), ("c", "a"), ("Ġ", "a"), (".", "Ċ")]
SPOKEN = ["a", "b", "c", ".", "Ġ", *map("".join, MERGES)]


def merging_tokenizer():
    """It would split "abc" as "ab" and "c", though a model may write "a" and "bc"."""
    symbols = [*SPECIALS, *sorted(pre_tokenizers.ByteLevel.alphabet()), *map("".join, MERGES)]
    core = Tokenizer(models.BPE({symbol: index for index, symbol in enumerate(symbols)}, MERGES))
    core.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)
    core.decoder = decoders.ByteLevel()
    core.add_special_tokens(list(SPECIALS))
    core.add_tokens(["<think>", "</think>"])
    return PreTrainedTokenizerFast(
        tokenizer_object=core, bos_token="<s>", eos_token="<|im_end|>", chat_template=CHAT + "<think>"
    )


MERGING = merging_tokenizer()


def babbler(name):
    model, unspoken = tiny_model(name, vocab_size=len(MERGING)), torch.full((len(MERGING),), -99.0)
    unspoken[MERGING.convert_tokens_to_ids(SPOKEN)] = 0
    model.lm_head.register_forward_hook(lambda _, __, logits: logits + unspoken)
    return model


def going_on(question, opening, tokens, **options):
    return Request(Prompt(question, opening=opening), tokens, **options)


def probe_of(question, thought):
    end = max((found.end() for found in re.finditer(r"\.", thought)), default=len(thought))
    return going_on(question, thought[:end] + PROBE, 2)


def written(chat, request, ids):
    row = Row(0, request, chat, set(), 9999)
    for token in ids:
        if not row.finish:
            row.add(Picked(token, -0.1, 0.5, [token], [-0.1]))
    return row


@pytest.mark.parametrize(
    ("name", "most_for_a_probe"), [("llama", 25), ("qwen3_5_text", 30), ("gpt_oss", 30), ("mamba", 30)]
)
def test_more_thoughts_than_seats_go_on_as_if_never_paused_and_are_not_read_again(
    name, most_for_a_probe, monkeypatch
):
    monkeypatch.setattr("mgv_llm.backends.local.plain.engine._BEFORE_PAUSE", 8)
    backend, questions = backend_of(babbler(name), MERGING, batch_size=2), ["Why?", "How?", "Who?"]
    thoughts, logprobs = dict.fromkeys(questions, ""), {question: [] for question in questions}
    for stretch in range(2):
        replies = run(backend, [going_on(question, thoughts[question], 22) for question in questions])
        for question, reply in zip(questions, replies, strict=True):
            thoughts[question] += reply.text
            logprobs[question] += [token.logprob for token in reply.tokens]
            assert not stretch or reply.usage.prompt - reply.usage.prompt_cached == 1
        for reply in run(backend, [going_on(each, thoughts[each][:-4] + PROBE, 2) for each in questions]):
            assert reply.usage.prompt - reply.usage.prompt_cached <= most_for_a_probe
    backend.cancel()
    (whole,) = run(backend, [going_on("Why?", "", 44)])
    assert thoughts["Why?"] == whole.text
    assert logprobs["Why?"] == pytest.approx([token.logprob for token in whole.tokens], abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_resume_keeps_the_models_own_tokens_and_a_probe_all_but_those_at_its_joint(seed):
    chat, chance, thought = ChatFormat(MERGING), random.Random(seed), ""
    ids = list(chat.encode(Prompt("Q")).ids)
    for _ in range(4):
        stretch = MERGING.convert_tokens_to_ids(chance.choices(SPOKEN, k=30))
        row = written(chat, going_on("Q", thought, 30), stretch)
        assert list(row.prompt) == ids
        ids, thought = ids + stretch, thought + row.response().text
        probe = written(chat, probe_of("Q", thought), stretch)
        text = MERGING.decode(ids)
        assert MERGING.decode(probe.prompt) == text[: text.rindex(".") + 1] + PROBE
        joint = probe.prompt.index(MERGING.convert_tokens_to_ids("</think>")) - 1
        assert probe.prompt[: joint + 1] == (*ids[:joint], MERGING.convert_tokens_to_ids(".Ċ"))
    assert ids != MERGING(MERGING.decode(ids), add_special_tokens=False)["input_ids"]


def test_a_pause_inside_a_character_resumes_before_that_character():
    chat = ChatFormat(tiny_tokenizer())
    ids = chat.tokenizer("ab€", add_special_tokens=False)["input_ids"]
    row = written(chat, going_on("Q", "", 4), ids)
    assert chat.encode(Prompt("Q", opening=row.response().text)).ids == (*row.prompt, *ids[:2])


def test_a_loop_is_found_although_no_stretch_between_two_pauses_shows_it():
    chat, cut, thought = ChatFormat(tiny_tokenizer()), Cut(-9.0, 256, (), 9.0, thought=True), "<think>"
    ids = chat.tokenizer("Wait, let me add the two sides again. " * 40, add_special_tokens=False)["input_ids"]
    request = going_on("Q", thought, 128, cut=cut)
    for at in range(0, len(ids), 128):
        reply = written(chat, replace(request, prompt=Prompt("Q", opening=thought)), ids[at:]).response()
        thought += reply.text
        if reply.finish == "cut":
            break
    assert reply.finish == "cut" and 600 <= len(thought) < 900


def test_the_plain_engine_keeps_paused_thoughts_only_within_its_share(monkeypatch):
    monkeypatch.setattr(MemoryShare, "room", lambda _: 30_000)
    backend, questions = backend_of(babbler("llama"), MERGING, engine="plain", batch_size=1), "abcde"
    texts = [reply.text for reply in run(backend, [going_on(each, "", 10) for each in questions])]
    first, last = (run(backend, [going_on(questions[n], texts[n], 1)])[0].usage for n in (0, -1))
    assert first.prompt_cached == 0 and last.prompt_cached == last.prompt - 1
    assert backend.engine._checkpoints.size <= 30_000
