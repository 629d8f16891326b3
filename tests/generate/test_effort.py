"""How many tokens an attempt gets, and what becomes of one that runs out."""

import random
import re
from dataclasses import replace

import pytest

from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Abilities
from mgv_llm.errors import BackendError
from tests.control.loops.scenes import config, solve
from tests.fakes import solve_all, solver_for, sums, unlabelled
from tests.thinker import THINKS

CHAT = Abilities(logprobs=None, scores=False, hidden=False, continues=False)
PROSE_ONLY = {"strategies": dict.fromkeys(load_config().strategies.keys() - {"step_by_step"})}
LOOP = "Let me go over that once more, to be sure. " * 2000


def working(length):
    """Sentences of ten words that never repeat, each with a number in it."""
    dice = random.Random(length)
    return " ".join(
        f"Then w{dice.randrange(9999)} gives us 3 of the same old kind." for _ in range(length // 10)
    )


def writes(whole, closing=" 17."):
    """A model that takes up its own text, whether that comes back as an opening or as a turn."""

    def script(request):
        prompt = request.prompt
        if prompt.opening.endswith("The answer is") or "answer alone" in prompt.message:
            return closing
        return whole.removeprefix(prompt.turns[-1][1]) if prompt.turns else whole

    return script


def attempt_of(script, settings=None, abilities=None):
    solver = solver_for(script, settings, abilities=abilities)
    (attempt,) = solve(solver, "single").trace.attempts
    return attempt, solver.backend.requests


@pytest.mark.parametrize(
    ("said", "answer"),
    [
        ("12 and 5 are the numbers. The answer is 1", None),
        ("12 and 5 are the numbers. The answer is 1.", None),
        ("First she has 12 pens. So she has 12. Then", None),
        ("The answer is 7. No, that is wrong. The answer is 1", None),
        ("So she has \\boxed{1", None),
        ("The answer is 17. As a check, take 12 and", "17"),
        ("She has \\boxed{17} pens, since 12 and", "17"),
    ],
)
def test_only_an_answer_that_is_complete_before_the_cut_is_read(said, answer):
    settings = config({"own": {"max_tokens": len(said.split())}})
    attempt, requests = attempt_of(lambda _: f"{said} and so on", settings)
    assert (attempt.text, attempt.answer, attempt.ran_out) == (said, answer, True)
    assert len(requests) == 1  # a stated limit is neither carried on nor closed


@pytest.mark.parametrize("abilities", [None, CHAT])
@pytest.mark.parametrize(("length", "calls"), [(1500, 1), (5000, 3)])
def test_long_prose_reaches_its_answer(abilities, length, calls):
    attempt, requests = attempt_of(writes(f"{working(length)} The answer is 157."), abilities=abilities)
    assert (attempt.answer, attempt.ran_out, len(requests)) == ("157", False, calls)
    assert attempt.tokens.generated < length + 30


@pytest.mark.parametrize("abilities", [None, CHAT])
def test_prose_that_never_ends_is_closed_without_its_cut_sentence(abilities):
    attempt, requests = attempt_of(writes(working(9000)), abilities=abilities)
    assert (attempt.answer, attempt.signals.closed, attempt.ran_out) == ("17", 1, True)
    assert attempt.tokens.generated == 3 * 2048 + 1
    prompt = requests[-1].prompt
    assert (prompt.turns[-1][1] if abilities else prompt.opening.removesuffix("\n\nThe answer is"))[
        -5:
    ] == "kind."


def test_a_reply_that_can_be_neither_carried_on_nor_closed_has_no_answer():
    attempt, _ = attempt_of(lambda r: BackendError("too long") if r.prompt.opening else working(3000))
    assert (attempt.answer, attempt.ran_out) == (None, True)


@pytest.mark.parametrize("abilities", [None, CHAT])
def test_a_loop_is_not_carried_on(abilities):
    attempt, _ = attempt_of(writes(LOOP), abilities=abilities)
    assert (attempt.finish, attempt.ran_out) == ("cut", False) and attempt.tokens.generated < 2048


def test_an_answer_that_is_stated_before_a_loop_is_read():
    attempt, _ = attempt_of(writes(f"The answer is 17. {LOOP}"))
    assert (attempt.finish, attempt.answer) == ("cut", "17")


def test_the_explanation_after_a_whole_program_is_not_carried_on():
    settings = {"baseline": {"strategy": "python_function"}}
    attempt, requests = attempt_of(
        lambda _: f"```python\nprint(12 + 5)\n```\n{working(3000)}", settings, CHAT
    )
    assert (attempt.answer, len(requests)) == ("17", 1)


def test_a_long_program_is_written_again_with_more_room_where_it_cannot_be_continued():
    program = f"```python\n'{working(3000)}'\nprint(12 + 5)\n```"
    attempt, requests = attempt_of(lambda _: program, {"baseline": {"strategy": "python_function"}}, CHAT)
    assert (attempt.answer, [each.max_tokens for each in requests]) == ("17", [2048, 3 * 2048])


@pytest.mark.parametrize(("length", "allowed"), [(50, 512), (1500, 2 * 1504)])
def test_the_allowance_is_learned_and_baselines_get_it_too(length, allowed):
    def script(request):
        total = sum(map(int, re.findall(r"\d+", request.prompt.message)[:2]))
        return f"{working(length)} The answer is {total}."

    solver = solver_for(script, {**PROSE_ONLY, "monitor": {"cut": False}}, abilities=CHAT)
    solve_all(solver, unlabelled(sums(24)))
    solver.knowledge.settle()
    assert solver.backend.requests[0].max_tokens == 2048
    for controller in ("mgv", "single"):
        solve(solver, controller)
        assert solver.backend.requests[-1].max_tokens == allowed


@pytest.mark.parametrize("controller", ["mgv", "vote-lead"])
def test_a_long_thought_fits_and_a_longer_one_gets_more_room_the_next_time(controller):
    def script(request):
        return f"<think> {working(40000)} </think> The answer is 17." if request.prompt.think else "Hm."

    settings = {"monitor": {"skip_thinking": False, "cut": False}, "generation": {"max_attempts": 2}}
    solver = solver_for(script, settings | PROSE_ONLY, abilities=replace(CHAT, thinks=True))
    assert solve(solver, controller).answer == "17"
    thoughts = [each for each in solver.backend.requests if each.prompt.think]
    assert [each.max_tokens for each in thoughts[:2]] == [32768 + 2048, 2 * (32768 + 2048)]


@pytest.mark.parametrize("controller", ["single", "self-consistency", "self-refine", "generate-verify"])
def test_a_baseline_asks_a_thinking_model_for_an_effort(controller):
    solver = solver_for(lambda _: "<think> hm </think> The answer is 17.", abilities=THINKS)
    solve(solver, controller)
    assert {each.reasoning for each in solver.backend.requests if each.prompt.think} == {"medium"}
