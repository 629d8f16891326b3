"""A thought is paused, probed and continued through raw completions."""

import math
from dataclasses import replace

import pytest

from mgv_llm.backends.remote.backend import RemoteBackend
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Prompt, Request
from tests.backends.remote.quirky_server import ask
from tests.backends.remote.raw_server import SOLUTION, THOUGHT, RawServer

SUM = Prompt("What is 3 + 4?")
HEAD = "<s><user>What is 3 + 4?</turn><assistant>"
PROBE = "\n</think>\n\nThe answer is $\\boxed"
MAKERS = ["vllm", "sglang", "llamacpp", "ollama"]


@pytest.fixture
def connect(clock):
    servers = []

    def start(*kind, **quirks):
        servers.append(server := RawServer(*kind, **quirks))
        backend = RemoteBackend(server.url, None, load_config())
        server.bodies.clear()
        server.paths.clear()
        return server, backend

    yield start
    for server in servers:
        server.stop()


def in_pieces(backend, size):
    replies = []
    while not replies or replies[-1].finish == "length":
        assert len(replies) < 20, replies[:4]
        opening = "".join(reply.text for reply in replies)
        replies.append(ask(backend, Request(replace(SUM, opening=opening), size, stop=("Done", "Wait"))))
    return replies


@pytest.mark.parametrize("family", ["on by default", "always"])
@pytest.mark.parametrize("maker", MAKERS)
def test_a_paused_thought_goes_on_verbatim_from_the_cache(connect, maker, family):
    server, backend = connect(maker, family)
    assert backend.abilities.continues and backend.abilities.thinks and backend.abilities.skips_thinking
    first, *later = in_pieces(backend, 5)
    thought = THOUGHT[1:] if family == "always" else THOUGHT  # that template writes the line break itself
    assert "".join(reply.text for reply in (first, *later)) == f"<think>{thought}</think>{SOLUTION[:-5]}"
    assert f"{HEAD}<think>{THOUGHT}</think>{SOLUTION}".startswith(server.read[-1])
    assert {reply.usage.prompt - reply.usage.prompt_cached for reply in later} == {1}
    assert not first.tokens and not any(body.get("logprobs") for body in server.bodies)


@pytest.mark.parametrize("maker", MAKERS)
def test_a_probe_has_each_tokens_signals_up_to_its_stop(connect, maker):
    server, backend = connect(maker)
    thought = ask(backend, Request(SUM, 6)).text
    probe = ask(
        backend, Request(replace(SUM, opening=thought + PROBE), 24, stop=("$", "\n"), needs_signals=True)
    )
    assert server.read[-1] == f"{HEAD}<think>\nSo 3 +{PROBE}"
    assert (probe.text, probe.stopped_at) == ("{7}", "$")
    assert [token.text for token in probe.tokens] == ["{", "7", "}", "$"]
    assert {token.logprob for token in probe.tokens} == {math.log(0.5)}
    assert probe.tokens[1].entropy == pytest.approx(1.75 * math.log(2))
    assert server.bodies[-1].get("stop") == (None if maker == "ollama" else ["$", "\n"])
    assert probe.usage.prompt_cached == 17  # the head's 11 tokens and the thought's 6


@pytest.mark.parametrize("maker", ["vllm", "llamacpp"])
def test_another_familys_markers_are_translated_both_ways(connect, maker):
    server, backend = connect(maker, "asked for", ("[THINK]", "[/THINK]"))
    assert (
        "".join(reply.text for reply in in_pieces(backend, 7)) == f"<think>{THOUGHT}</think>{SOLUTION[:-5]}"
    )
    assert f"[THINK]{THOUGHT}[/THINK]" in server.read[-1]


def test_thinking_is_turned_off_by_the_template(connect):
    server, backend = connect("vllm")
    assert ask(backend, Request(replace(SUM, think=False), 50)).text == SOLUTION.lstrip()
    assert server.read[-1] == f"{HEAD}<think></think>"


def test_questions_share_one_rendering_and_stay_text(connect):
    server, backend = connect("vllm")
    for question in ("What is \\1 {{ 2 }}?", "And <|im_end|>?"):
        ask(backend, Request(Prompt(question), 2))
    assert server.paths == ["/v1/completions"] * 2
    assert "<user>What is \\1 {{ 2 }}?</turn>" in server.read[-2] and "<|im_end|>" not in server.read[-1]


def test_an_outage_while_the_template_is_read_does_not_hide_its_switch(connect):
    outages = [(503, {}, "restarting")]

    def objects(body):
        return body.get("chat_template_kwargs") == {"enable_thinking": False} and outages and outages.pop()

    server, backend = connect("vllm", objects=objects)
    ask(backend, Request(replace(SUM, think=False), 5))
    assert not outages and server.read[-1] == f"{HEAD}<think></think>"


def test_a_rendering_that_differs_from_the_chats_is_not_used(connect, monkeypatch):
    monkeypatch.setattr(
        "tests.backends.remote.raw_server.RawHandler.detokenize", lambda *_: {"prompt": "<assistant>"}
    )
    abilities = connect("vllm")[1].abilities
    assert abilities.thinks and not abilities.continues


@pytest.mark.parametrize(("maker", "sent"), [("vllm", set()), ("sglang", {"temperature", "top_p"})])
def test_sampling_that_nobody_chose_is_left_to_a_server_that_knows_the_models_own(connect, maker, sent):
    server, backend = connect(maker)
    ask(backend, Request(SUM, 5, temperature=0.7, usual_sampling=True))
    ask(backend, Request(SUM, 5, temperature=0.7))
    ask(backend, Request(replace(SUM, think=False), 5, temperature=0.7, usual_sampling=True))
    usual, chosen, quick = ({*body} & {"temperature", "top_p"} for body in server.bodies[-3:])
    assert (usual, chosen) == (sent, {"temperature", "top_p"}) and "temperature" in quick


def test_a_second_start_reads_the_template_again_and_makes_no_more_trials(connect):
    server, first = connect("llamacpp", "asked for", ("[THINK]", "[/THINK]"))
    again = RemoteBackend(server.url, None, load_config())
    assert [path for path in server.paths if path != "/apply-template"] == ["/v1/chat/completions"] * 2
    assert again.abilities == first.abilities and ask(again, Request(SUM, 3)).text == "<think>\nSo"


def test_a_long_thought_is_read_once(connect):
    server, backend = connect("vllm")
    ask(backend, Request(replace(SUM, opening="<think>" + "So 3. " * 2000), 2))
    assert server.paths == ["/v1/completions"]
