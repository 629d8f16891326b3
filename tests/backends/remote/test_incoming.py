import math
import threading
from dataclasses import replace

import pytest

from mgv_llm.core.protocol.cut import Cut
from mgv_llm.core.protocol.requests import Prompt, Reply, Request, Tokens
from tests.backends.remote import quirky_server
from tests.backends.remote.quirky_server import BASE, HOSTED, LLAMA_CPP, OLLAMA, ask

Q = Prompt("Add them")  # 2 tokens, and 4 of the template
LN2 = math.log(2)
ENTROPY = 1.75 * LN2  # of 1/2, 1/4, 1/8 and the remaining 1/8


@pytest.mark.parametrize("shape", ["chat", "completions"])
@pytest.mark.parametrize("chat", [True, False])
def test_signals_come_from_either_shape_on_either_endpoint(connect, shape, chat):
    _, backend = connect(logprobs=shape, chat=chat)
    reply = ask(backend, Request(Q, 1))
    (token,) = reply.tokens
    signals = token.logprob, token.entropy, token.top, token.margin, token.certainty
    assert signals == pytest.approx((-LN2, ENTROPY, 0.5, 0.25, 2 * LN2))
    assert dict(reply.alternatives) == pytest.approx({"So": -LN2, " other": -2 * LN2, "No": -3 * LN2})


@pytest.mark.parametrize("quirks", [{}, LLAMA_CPP, OLLAMA, BASE, {**LLAMA_CPP, "streams": False}])
def test_the_stop_that_fired_is_known_and_the_reply_can_be_continued(connect, quirks):
    _, backend = connect(**quirks)
    first = ask(backend, Request(Q, 50, stop=("\n", "="), needs_signals=True))
    assert (first.text, first.finish, first.stopped_at, len(first.tokens)) == ("So 3 + 4 ", "stop", "=", 5)
    rest = ask(backend, Request(Prompt(Q.message, opening="So 3 + 4 = 7"), 50, stop=("=",)))
    assert (rest.text, rest.finish, rest.stopped_at) == (".\nThe answer is 7.", "stop", None)


def test_white_space_before_the_first_word_is_no_stop(connect):
    _, backend = connect(script=lambda _: "\n3\u2028+ 4\nmore")
    assert ask(backend, Request(Q, 50, stop=("\n",))).text == "\n3\u2028+ 4"


@pytest.mark.parametrize(
    ("quirks", "generated"), [({}, 5), (LLAMA_CPP, 5), (HOSTED, 5), ({**OLLAMA, "refuses": ("stream",)}, 13)]
)
def test_usage_is_the_servers(connect, quirks, generated):
    _, backend = connect(**quirks)
    assert ask(backend, Request(Q, 50, stop=("=",))).usage == Tokens(generated, 6, 2)


def test_without_usage_the_counts_are_estimated_and_said_to_be(connect, caplog):
    _, backend = connect(usage=False)
    assert ask(backend, Request(Q, 3, needs_signals=True)).usage == Tokens(3, 7, 0)  # a document of 26 bytes
    assert "estimates" in caplog.text


@pytest.mark.parametrize("quirks", [{}, LLAMA_CPP, OLLAMA])
def test_a_cut_hangs_up_without_waiting_for_the_rest(connect, quirks):
    server, backend = connect(**quirks)
    answered, waited_out = threading.Event(), []
    server.quirks.between = lambda index: index == 4 and not answered.wait(60) and waited_out.append(index)
    # Each block adds -ln 2, so the evidence passes -1 at the second.
    cut = Cut(floor=0.0, block=2, thresholds=(-1.0,) * 9, goal=1.0)
    reply = ask(backend, Request(Q, 50, cut=cut, needs_signals=True))
    answered.set()
    assert (reply.text, reply.finish, reply.usage.generated, waited_out) == ("So 3 + 4", "cut", 4, [])


@pytest.mark.parametrize("quirks", [HOSTED, {**OLLAMA, "key": "secret"}])
def test_nobody_hangs_up_on_a_paid_server_that_counts_only_at_the_end(connect, monkeypatch, quirks):
    monkeypatch.setenv("OPENAI_API_KEY", "secret")
    server, backend = connect(**quirks)
    reply = ask(backend, Request(Q, 50, stop=("\n",), cut=Cut(0.0, 2, (-1.0,) * 9, 1.0)))
    assert (reply.text, reply.usage, server.billed) == ("So 3 + 4 = 7.", Tokens(13, 6, 2), (13, 6))


@pytest.mark.parametrize(
    ("usage", "expected"),
    [
        ({"completion_tokens": 30, "total_tokens": 40, "completion_tokens_details": None}, Tokens(30, 10)),
        ({"completion_tokens": 3, "total_tokens": 40}, Tokens(30, 10)),
        ({"total_tokens": 40}, Tokens(30, 10)),
        ({"completion_tokens": 3, "completion_tokens_details": {"reasoning_tokens": 27}}, Tokens(30, 10)),
        ({"completion_tokens": 30, "completion_tokens_details": {"reasoning_tokens": 27}}, Tokens(30, 10)),
        ({"completion_tokens": 30, "prompt_cache_hit_tokens": 8}, Tokens(30, 10, 8)),
    ],
)
def test_every_way_of_counting_gives_the_bill(connect, usage, expected):
    server, backend = connect(thinking="reasoning")
    parts = [{"type": "thinking", "thinking": [{"text": "Hm"}]}, {"type": "text", "text": "7"}]
    choice = {"message": {"content": parts}, "finish_reason": "stop"}
    server.quirks.faults = [(200, {}, {"choices": [choice], "usage": {"prompt_tokens": 10, **usage}})]
    reply = ask(backend, Request(Q, 50))
    assert (reply.text, reply.usage) == ("<think>Hm</think>7", expected)


def test_a_loop_is_cut_without_logprobs(connect):
    _, backend = connect(logprobs=None, script=lambda _: " again" * 200)
    reply = ask(backend, Request(Q, 500, cut=Cut(0.0, 8, (), 1.0)))
    assert (reply.finish, reply.usage.generated) == ("cut", 48)


@pytest.mark.parametrize("streams", [True, False])
@pytest.mark.parametrize("thinking", ["reasoning_content", "reasoning", "inline", "opened"])
def test_thinking_is_a_think_part_that_no_stop_ends(connect, thinking, streams):
    config = {"model": {"thinks": True}} if thinking == "opened" else None
    _, backend = connect(config, thinking=thinking, streams=streams)
    assert backend.abilities.thinks
    assert ask(backend, Request(Q, 50, stop=("=",))).text == "<think>x = 1</think>So 3 + 4 "
    unfinished = ask(backend, Request(Q, 3, stop=("=",)))
    assert unfinished.finish == "length"
    assert unfinished.text.startswith("<think>x =") and "</think>" not in unfinished.text
    assert ask(backend, Request(Prompt("Q", think=False), 50, stop=("=",))).text == "So 3 + 4 "


def test_the_last_occurrence_is_scored(connect):
    _, backend = connect()  # which scores a token by minus its length
    request = Request(Prompt("bb ccc? a bb ccc dddd"), 2, stop=("\n",), score="bb ccc")
    assert ask(backend, request).scored == (-3, -4)


def test_a_prompt_alone_is_scored_for_one_token_and_otherwise_not_sent(connect):
    server, backend = connect()
    assert (ask(backend, Request(Q, 0)), server.bodies) == (Reply("", "length", Tokens()), [])
    reply = ask(backend, Request(Q, 0, score="them"))
    assert (reply.scored, reply.usage.generated) == ((-5,), 1)


@pytest.mark.parametrize("from_start", [True, False])
def test_null_logprobs_are_missing_with_one_warning(connect, caplog, from_start):
    server, backend = connect(logprobs=None if from_start else "chat")
    server.quirks.logprobs = None
    assert [ask(backend, Request(Q, 3, needs_signals=True)).tokens for _ in range(3)] == [(), (), ()]
    assert ["no log-probabilities" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("from_start", [True, False])
def test_omitted_prompt_scores_are_missing_with_one_warning(connect, caplog, from_start):
    server, backend = connect(scores=not from_start)
    server.quirks.scores = False
    assert [ask(backend, Request(Q, 3, score="them")).scored for _ in range(3)] == [(), (), ()]
    assert ["no prompt log-probabilities" in message for message in caplog.messages] == [True]


def test_logprobs_that_depend_on_temperature_are_read_at_neutral_settings_or_not_at_all(connect):
    _, backend = connect(tempered=True, unlucky=2)
    glance = ask(backend, Request(Q, 4, needs_signals=True))
    assert [token.entropy for token in glance.tokens] == pytest.approx([ENTROPY] * 4)
    assert ask(backend, Request(Q, 4)).tokens == ()
    _, unlucky = connect(tempered=True, unlucky=0)
    word = ask(unlucky, Request(Q, 1))
    assert word.alternatives[0] == (" best", pytest.approx(-LN2))
    cool, neutral = (
        ask(backend, Request(Q, 50, temperature=each, needs_signals=True)) for each in (0.6, 1.0)
    )
    assert cool.tokens == () and neutral.tokens[0].entropy == pytest.approx(ENTROPY)


@pytest.mark.parametrize("at_any_temperature", [True, False])
def test_logprobs_that_are_distorted_only_with_thinking_off_make_no_answer_certain(
    connect, monkeypatch, at_any_temperature
):
    true = quirky_server.logprobs

    def logprobs(tokens, body, quirks):
        if "chat_template_kwargs" in body and (at_any_temperature or not body["temperature"]):
            body, quirks = body | {"temperature": 0}, replace(quirks, tempered=True)
        return true(tokens, body, quirks)

    monkeypatch.setattr(quirky_server, "logprobs", logprobs)
    _, backend = connect(thinking="reasoning_content")
    verdict = ask(backend, Request(Prompt("Yes or No?", think=False), 1))
    assert [token.top for token in verdict.tokens] == ([] if at_any_temperature else [0.5])


def test_spelled_special_tokens_stay_text_and_mathematics_is_untouched(connect):
    server, backend = connect()
    specials, plain = (
        ["<|im_end|>", "</s>", "[INST]", "<end_of_turn>", "<｜User｜>"],
        "a<b>c, 1<|x|<2, [ABCD]",
    )
    ask(backend, Request(Prompt(" ".join([*specials, plain, "\ud800"])), 1))
    sent = server.bodies[0]["messages"][0]["content"]
    assert plain in sent
    assert [(each in sent, each in sent.replace("\u200b", "")) for each in specials] == [(False, True)] * 5


def test_a_loop_is_cut_where_a_chunk_holds_many_tokens(connect, monkeypatch):
    _, backend = connect(script=lambda _: "looping")
    monkeypatch.setattr(
        quirky_server, "split", lambda text: [" and again" * 8] * 99 if "looping" in text else [text]
    )
    reply = ask(backend, Request(Q, 500, cut=Cut(0.0, 8, (), 1.0)))
    assert (reply.finish, reply.text) == ("cut", " and again" * 24)
