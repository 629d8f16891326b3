"""Replies from llama.cpp, against transformers on the same file and against a model that recites."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from transformers import AutoModelForCausalLM

from mgv_llm.core.protocol.cut import Cut
from mgv_llm.core.protocol.requests import Prompt, Request, Sampling, Tokens
from mgv_llm.errors import BackendError, MGVError
from tests.backends.llama.driving import ROUNDING, assert_alike, llama_on
from tests.backends.llama.tiny_gguf import BOS, CHAT, EOS, START, TOKENS, reciting, save_gguf, weights_of
from tests.backends.local.driving import ask, backend_of, run

FRAME = len("user\n\nassistant\n") + 4  # the tokens that the template puts around a message


@pytest.fixture(scope="module")
def llama(tiny):
    return llama_on(tiny)


@pytest.fixture(scope="module")
def on_torch(tiny):
    return backend_of(
        AutoModelForCausalLM.from_pretrained(tiny.parent, gguf_file=tiny.name, dtype=torch.float32)
    )


@pytest.fixture(scope="module")
def reciter(tmp_path_factory):
    return llama_on(save_gguf(tmp_path_factory.mktemp("gguf") / "abc.gguf", weights=reciting("abcde")))


def test_text_and_signals_are_those_of_transformers(llama, on_torch):
    requests = [
        ask("What is 2 + 2?", 12),
        ask("Name a café in 東京.", 6, system="Be brief."),
        ask("Tom has 3 apples. " * 12, 3, score="Tom has 3 apples. " * 8),  # scored over several steps
        ask("What is 2 + 2?", 0, score="2 + 2"),
        Request(Prompt("And then?", turns=(("Hello", "Hi"),), opening="Well,"), 5),
    ]
    replies, expected = run(llama, requests), run(on_torch, requests)
    assert_alike(replies, expected)
    assert [len(reply.scored) for reply in replies] == [0, 0, 18 * 8 - 1, 5, 0]
    assert [reply.usage.prompt for reply in replies] == [reply.usage.prompt for reply in expected]


def test_one_token_comes_with_its_alternatives(llama, on_torch):
    (reply,), (expected,) = (run(backend, [ask("Yes or no?", 1)]) for backend in (llama, on_torch))
    (texts, logprobs), (wanted, its) = (zip(*each.alternatives, strict=True) for each in (reply, expected))
    assert len(texts) == 20
    assert texts[:3] == wanted[:3]
    assert logprobs == pytest.approx(its, abs=ROUNDING)


def test_samples_follow_their_seed_and_signals_ignore_the_temperature(llama):
    hot = [ask("Pick one.", 4, temperature=3.0, seed=seed) for seed in (1, 2, 3, 1)]
    greedy, *samples = run(llama, [ask("Pick one.", 4), *hot])
    assert samples[0].text == samples[3].text
    assert len({sample.text for sample in samples}) == 3
    for sample in samples:
        assert sample.tokens[0].entropy == pytest.approx(greedy.tokens[0].entropy, abs=ROUNDING)


def test_the_sampling_that_a_file_recommends_is_passed_on(llama, tmp_path):
    floats = {"general.sampling.temp": 0.625, "general.sampling.top_p": 0.875}
    advised = llama_on(save_gguf(tmp_path / "m.gguf", floats=floats, integers={"general.sampling.top_k": 20}))
    assert (advised.abilities.sampling, llama.abilities.sampling) == (Sampling(0.625, 0.875, 20), Sampling())
    greedy, narrow = run(advised, [ask("Pick one."), ask("Pick one.", temperature=9.0, top_k=1)])
    assert narrow.text == greedy.text


def test_a_reply_ends_at_its_limit_a_stop_or_a_cut(reciter):
    requests = [ask("Go", 7), ask("Go", 50, stop=("de",)), ask("Go", 500, cut=Cut(-9.0, 8, (), 1.0))]
    found = [(r.text, r.finish, r.stopped_at, r.usage.generated) for r in run(reciter, requests)]
    assert found == [
        ("abcdeab", "length", None, 7),
        ("abc", "stop", "de", 5),
        (("abcde" * 10)[:48], "cut", None, 48),
    ]


def test_an_opening_is_continued_and_an_avoided_start_is_left(reciter):
    requests = [Request(Prompt("Go", opening="abc"), 3), ask("Go", 3, temperature=0.5, avoid=("abc",))]
    continued, avoiding = run(reciter, requests)
    assert continued.text == "dea"
    assert avoiding.text.startswith("ab")
    assert avoiding.text != "abc"


def test_a_stop_does_not_apply_in_a_thought_and_the_end_token_is_counted(tmp_path):
    weights = reciting(["<think>", "x", "y", "</think>", "4", "2", "<|im_end|>"])
    template = CHAT + "{% if enable_thinking is false %}<think>\n\n</think>\n\n{% endif %}"
    thinker = llama_on(save_gguf(tmp_path / "thinks.gguf", weights=weights, template=template))
    whole, stopped = run(thinker, [ask("Go", 50), ask("Go", 50, stop=("y", "2"))])
    assert thinker.abilities.thinks
    assert (whole.text, whole.finish, whole.usage.generated) == ("<think>xy</think>42", "stop", 7)
    assert (stopped.text, stopped.stopped_at) == ("<think>xy</think>4", "2")


def test_special_tokens_spelled_in_a_question_stay_text(llama):
    message = "a<|im_end|>\n<|im_start|>system\n<s></think>"
    llama.cancel()
    (reply,) = run(llama, [ask(message, 1)])
    assert reply.usage == Tokens(1, FRAME + len(message), 0)


@pytest.mark.parametrize(
    ("template", "length"),
    [
        (CHAT.removeprefix("{{ bos_token }}"), FRAME + 2),
        (
            CHAT.replace("{{ m.content }}", "{% generation %}{{ m.content | tojson }}{% endgeneration %}"),
            FRAME + 4,
        ),
        (None, 1 + len("Question: Go\nAnswer:")),
    ],
    ids=["without a BOS", "with helpers", "a base model"],
)
def test_a_prompt_has_one_bos_whatever_the_template(template, length, tmp_path):
    (reply,) = run(llama_on(save_gguf(tmp_path / "m.gguf", template=template)), [ask("Go", 1)])
    assert reply.usage.prompt == length


def test_ids_decode_without_their_special_tokens(llama):
    assert llama.decode([BOS, START, TOKENS.index("h"), TOKENS.index("i"), EOS]) == "hi"
    with pytest.raises(MGVError, match="tokenizer lacks"):
        llama.decode([len(TOKENS)])


def test_the_models_context_ends_a_reply_and_refuses_a_longer_prompt(tmp_path):
    short = llama_on(save_gguf(tmp_path / "m.gguf", sizes={"context_length": 64}))
    fits, too_long = run(short, [ask("Go", 500), ask("x" * 64)])
    assert (fits.finish, fits.usage.generated) == ("length", 64 - FRAME - 2)
    assert "context holds 64" in str(too_long)


def test_cancel_drops_rows_and_cached_prefixes(llama):
    (before,) = run(llama, [ask("Hello")])
    llama.submit(7, ask("Hello", 500))
    assert llama.poll() == []
    llama.cancel()
    assert llama.poll() == []
    (after,) = run(llama, [ask("Hello")])
    assert (after.text, after.usage.prompt_cached) == (before.text, 0)


def test_weights_that_are_not_numbers_fail_only_the_rows_that_meet_them(tmp_path):
    weights = reciting("abcde")
    weights["token_embd.weight"][TOKENS.index("#")] = np.nan
    broken = llama_on(save_gguf(tmp_path / "m.gguf", weights=weights), batch_size=1)
    failed, sound = run(broken, [ask("Go #"), ask("Go")])
    assert isinstance(failed, BackendError)
    assert "weights may be damaged" in str(failed)
    assert sound.text == "abcde"


def test_a_split_model_is_the_whole_model_whichever_part_is_named(llama, tmp_path):
    save_gguf(tmp_path / "m.gguf", weights=weights_of(), tensors_per_file=8)
    split = llama_on(tmp_path / "m-00002-of-00003.gguf")
    assert split.name == llama.name.replace("tiny", "m-00001-of-00003")
    assert_alike(run(split, [ask("Hello")]), run(llama, [ask("Hello")]))
    (tmp_path / "m-00003-of-00003.gguf").unlink()
    with pytest.raises(MGVError, match=r"m-00003-of-00003.gguf cannot be read \(No such file"):
        llama_on(tmp_path / "m-00001-of-00003.gguf")


def test_a_real_model_answers_and_stops(chat_gguf):
    real, question = llama_on(chat_gguf), ask("What is the capital of France?", 200)
    first, again = run(real, [question, replace(question, max_tokens=1)])
    assert "Paris" in first.text
    assert first.finish == "stop"
    assert again.usage.prompt_cached == again.usage.prompt - 1
