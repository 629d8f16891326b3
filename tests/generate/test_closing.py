from dataclasses import replace

import pytest

from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.core.protocol.scheduler import Scheduler
from mgv_llm.errors import BackendError
from mgv_llm.generate.cutting import cut_for_thought
from mgv_llm.generate.plain_reply import plain_reply
from tests.control.loops.scenes import QUESTION, config, solve
from tests.fakes import ScriptedBackend, solve_all, solver_for
from tests.thinker import THINKS

SERVER = replace(THINKS, continues=False)
ENDLESS = "<think> maybe 99" + "".join(f" {n * n}" for n in range(3000))
COUNTING = "<think> The sum is near." + "".join(f" try {n}..." for n in range(101, 3000))


def is_closing(request):
    return "</think>" in request.prompt.opening or not request.prompt.think


def thinker(thought=ENDLESS, reply=" 17."):
    """Its probes bring nothing, and take no tokens."""
    return lambda r: "" if r.prompt.opening.endswith("boxed") else reply if is_closing(r) else thought


def solver(script, abilities=THINKS, tokens=200, **strategy):
    settings = config(
        {"own": {"think": True, **strategy}},
        generation={"thinking_tokens": tokens, "max_attempts": 1},
        monitor={"cut": True},
    )
    return solver_for(script, settings, abilities=abilities)


@pytest.mark.parametrize("controller", ["mgv", "flavell", "single", "vote-lead"])
def test_a_thought_that_reaches_its_allowance_is_made_to_answer(controller):
    own = solver(thinker())
    result = solve(own, controller)
    attempt = result.trace.attempts[0]
    assert (result.answer, attempt.signals.closed, attempt.tokens.generated) == ("17", 1, 200 + 64 + 1)
    assert attempt.text.endswith("</think>\n\nThe answer is 17.") and attempt.ran_out
    assert result.tokens.generated == sum(reply.usage.generated for reply in own.backend.replies)


def test_a_closed_thought_is_trusted_less_than_a_finished_one():
    finished = solve(solver(thinker("<think> hm </think> The answer is 17.")))
    assert finished.trace.attempts[0].signals.closed == 0
    assert solve(solver(thinker())).confidence < finished.confidence - 0.1


def test_a_program_is_still_written_after_a_closed_thought():
    assert solve(solver(thinker(reply="```python\nprint(12 + 5)\n```"), kind="python")).answer == "17"


def test_a_reply_that_a_long_thought_left_no_room_for_is_brought_to_its_answer():
    late = " ".join(ENDLESS.split()[:260]) + " </think> First take the 12 pens, and then go on"
    (attempt,) = solve(solver(thinker(late)), "single").trace.attempts
    assert (attempt.answer, attempt.signals.closed) == ("17", 0)


@pytest.mark.parametrize("budget", [8, 100, 270])
def test_a_budget_keeps_room_for_the_answer(budget):
    (result,) = solve_all(solver(thinker()), [QUESTION], "single", budget)
    assert result.answer == "17" and result.tokens.generated <= budget


def test_samples_that_share_a_budget_each_get_their_answer():
    (result,) = solve_all(solver(thinker()), [QUESTION], "self-consistency", 700)
    assert [each.answer for each in result.trace.attempts][:3] == [
        "17"
    ] * 3 and result.tokens.generated <= 700


def test_where_the_context_is_full_the_start_of_the_thought_gives_way():
    def script(request):
        return BackendError("too long") if "maybe 99" in request.prompt.opening else thinker()(request)

    assert solve(solver(script)).answer == "17"


def test_a_server_is_given_the_thought_as_a_turn_and_asked_for_the_answer():
    own = solver(thinker(reply="The answer is 17."), SERVER)
    assert solve(own, "single").answer == "17"
    prompt = own.backend.requests[-1].prompt
    assert (prompt.turns[0][0], prompt.turns[0][1][:8], prompt.opening) == (QUESTION, "maybe 99", "")


def test_a_loop_is_cut_and_the_answer_comes_from_the_thought_before_it():
    own = solver(thinker(COUNTING), tokens=4000)
    (attempt,) = solve(own).trace.attempts
    assert (attempt.answer, attempt.signals.looped, attempt.ran_out) == ("17", 1, False)
    assert attempt.tokens.generated < 300
    opening = own.backend.requests[-1].prompt.opening
    assert "The sum is near." in opening and "try 110" not in opening


def test_a_thought_is_cut_for_noise_and_not_for_a_long_doubt():
    cut = cut_for_thought(8192)
    assert not cut.collapsed([-1.5] * 2000 + [-0.2] * 2000)
    assert cut.collapsed([-4.0] * 256)
    (attempt,) = solve(solver(thinker((ENDLESS, -4.0)), tokens=4000)).trace.attempts
    assert (attempt.answer, attempt.finish, attempt.tokens.generated) == (None, "cut", 256)


def test_a_model_that_thinks_unannounced_is_given_room():
    whole = " ".join(ENDLESS.split()[:150]) + " </think> The answer is 17."
    (attempt,) = solve(solver(lambda _: whole, replace(THINKS, thinks=False)), "single").trace.attempts
    assert (attempt.text, attempt.signals.closed) == (whole, 0)


def replied(script, abilities, limit):
    replies, scheduler = [], Scheduler(ScriptedBackend(script, abilities=abilities))

    def job():
        replies.append((yield from plain_reply(Request(Prompt("Advice?"), limit), abilities)))

    scheduler.start(job())
    while scheduler.running:
        scheduler.advance()
    return replies[0]


@pytest.mark.parametrize("abilities", [THINKS, SERVER])
def test_a_plain_reply_comes_within_its_limit(abilities):
    reply = replied(thinker(reply="Sleep well."), abilities, 100)
    assert (reply.text, reply.finish, reply.usage.generated) == ("Sleep well.", "stop", 75 + 2)


def test_a_plain_reply_that_counts_as_asked_is_given_whole():
    counted = " ".join(map(str, range(350)))
    assert replied(lambda _: f"<think> Easy. </think> {counted}", THINKS, 400).text == counted
