import re
from concurrent.futures import Future
from threading import Timer

import pytest

from mgv_llm.core.protocol.requests import Abilities
from mgv_llm.core.protocol.scheduler import Scheduler, wait_for
from mgv_llm.errors import BackendError
from mgv_llm.generate import programs, sandbox
from tests.control.loops.scenes import BLANK, config, in_turn, solve, staged
from tests.fakes import guesser, solve_all, solver_for, sums, unlabelled

NO_OPENING = Abilities(continues=False, logprobs=None)


def fenced(source):
    return f"Here it is.\n```python\n{source}\n```\nIt prints 99."


def run(*replies, abilities=NO_OPENING, **options):
    solver = solver_for(in_turn(*replies), {"baseline": {"strategy": "python_function"}}, abilities=abilities)
    return solve(solver, "single", **options), solver.backend.requests


@pytest.mark.parametrize(
    ("reply", "answer"),
    [
        (fenced("print(12 + 5)"), "17"),
        (fenced("print('working', 3)\nprint(f'She has ${12 + 5:.2f} now')"), "17"),
        (fenced("def solution():\n    return 12 + 5"), "17"),
        (fenced("def solution():\n    print(12 + 5)"), "17"),
        (fenced("total = 12 + 5"), "17"),
        (fenced("import math\nmath.ceil(16.2)"), "17"),
        (fenced("print(math.ceil(16.2))"), "17"),
        (fenced("print(floor(sqrt(196) + pi))"), "17"),
        (fenced("def ceil(x):\n    return 17\nprint(ceil(1.5))"), "17"),
        (fenced("print(0.1 + 0.2)"), "0.3"),
        ("print(12 + 5)", "17"),
        ("```text\n5\n```\n```\nprint(17)\n```", "17"),
        (f"<think>{fenced('print(3)')}</think>{fenced('print(17)')}", "17"),
        ("I would add them. The answer is 17.", None),
    ],
)
def test_the_answer_is_what_the_program_gives(reply, answer):
    assert run(reply)[0].answer == answer


def test_where_a_reply_can_be_opened_it_starts_in_the_program_and_stops_at_its_end():
    result, (request,) = run(" Add.\n    return 12 + 5\n``` and more words", abilities=Abilities())
    assert request.prompt.opening == "```python\ndef solution():\n    #"
    (attempt,) = result.trace.attempts
    assert attempt.text == "```python\ndef solution():\n    # Add.\n    return 12 + 5\n```\nOutput: 17"
    assert (attempt.form, attempt.working) == ("code", "def solution():\n    # Add.\n    return 12 + 5")
    assert sum(size for size, _ in attempt.shading) == len(attempt.text)


def test_an_error_goes_back_to_the_model_once_and_both_replies_are_charged():
    broken, mended = fenced("print(pens + 5)"), fenced("print(12 + 5)")
    result, (_, again) = run(broken, mended)
    assert "NameError" in again.prompt.message
    assert "print(pens + 5)" in again.prompt.turns[-1][1]
    assert (result.answer, result.attempts) == ("17", 1)
    assert (
        result.tokens.generated
        == result.trace.attempts[0].tokens.generated
        == len(f"{broken} {mended}".split())
    )
    result, requests = run(broken)
    assert (result.answer, result.error, len(requests)) == (None, None, 2)


def test_a_failed_call_to_mend_fails_only_that_attempt():
    result, _ = run(fenced("1 / 0"), BackendError("too long"))
    assert (result.answer, result.error) == (None, None)
    assert "ZeroDivisionError" in result.trace.attempts[0].text


@pytest.mark.parametrize("source", ["print(e * 2)", "print(random + 1)", "print(sqrt)"])
def test_an_undefined_variable_is_not_taken_for_a_missing_import(source):
    assert "NameError" in Scheduler(None).run(programs.answering(source)).error


WORDS = " and so on" * 2000


@pytest.mark.parametrize(
    ("reply", "answer"),
    [
        (fenced("print(12 + 5)") + WORDS, "17"),
        (fenced("print(12 + 5)") + f"\n```python\nprint(3)\n#{WORDS}", "17"),
        (f"```python\nprint(12)\n#{WORDS}\nprint(17)\n```", None),
        (f"```python\nprint(12)  # in ``` marks{WORDS}\nprint(17)\n```", None),
        (f"print(12)\n#{WORDS}\nprint(17)", None),
        (f"<think>{fenced('print(12)')}{WORDS * 20}", None),
    ],
    ids=["explanation", "second block", "program", "fence in a comment", "bare program", "thought"],
)
def test_a_cut_reply_is_run_only_if_its_program_was_finished(reply, answer):
    result, _ = run(reply)
    assert result.answer == answer
    assert ("Output:" in result.trace.attempts[0].text) == bool(answer)


@pytest.fixture
def short_limit(monkeypatch):
    monkeypatch.setattr(sandbox, "SECONDS", 0.1)


@pytest.mark.parametrize("controller", ["mgv", "flavell"])
def test_a_problem_whose_program_looped_tries_no_more_programs(controller, short_limit):
    def script(request):
        return BLANK if request.prompt.system == "prose" else fenced("while True: pass")

    code = {"kind": "python", "prior_success": 0.9}
    solver = staged(script, config({"one": code, "two": code, "prose": {"prior_success": 0.3}}))
    first, *rest = solve(solver, controller).trace.attempts
    assert first.text.endswith("Error: TimeoutError: it ran for more than 0.1 seconds")
    assert {each.strategy for each in rest} == {"prose"}
    assert sum(request.prompt.system != "prose" for request in solver.backend.requests) == 1


def test_a_seeded_run_is_the_same_whichever_program_ends_first(monkeypatch):
    def outcomes(slow):
        """The programs of every third problem go to a thread, and those of `slow` take longer there."""

        def running(source):
            value = int(re.search(r"= (\d+)", source)[1])
            if value % 3:
                return sandbox.Outcome(str(3 * value - 1))
            work = Future()
            Timer(0.03 * (value in slow), work.set_result, [sandbox.Outcome(str(3 * value - 1))]).start()
            return (yield from wait_for(work))

        monkeypatch.setattr(sandbox, "running", running)
        solver = solver_for(guesser(lambda _: 0.7))
        return [(index, x.answer, x.confidence) for index, x in solver.stream(unlabelled(sums(24)), "mgv")]

    assert outcomes({3, 9, 15}) == outcomes({6, 12, 18})


def test_other_problems_finish_while_a_program_runs(short_limit):
    def script(request):
        return fenced("while True: pass" if "has 3 pens" in request.prompt.message else "print(1)")

    solver = solver_for(script, {"baseline": {"strategy": "python_function"}}, abilities=NO_OPENING)
    ended = [(index, result.answer) for index, result in solver.stream(sums(30), "single")]
    assert ended == [*((index, "1") for index in range(1, 30)), (0, None)]


@pytest.mark.parametrize(
    ("question", "unfit"),
    [
        ("Ana has 12 pens and buys 5 more. How many pens has she now?", set()),
        (
            r"Find $x$ if $\frac{x^2}{3} = 12$.",
            {"worked_examples", "calculator", "expression", "python_examples"},
        ),
        (
            "Which is a fruit?\nA) kale\nB) plum",
            {"worked_examples", "calculator", "expression", "python_examples", "python_function"},
        ),
    ],
)
def test_only_strategies_that_fit_the_question_are_tried(question, unfit):
    settings = {
        "generation": {"max_attempts": 30},
        "cost": {"token_price": 0},
    }
    solver = solver_for(lambda _: "I cannot tell.", settings, learn=False)
    (result,) = solve_all(solver, [question])
    enabled = {name for name, each in solver.config.strategies.items() if each.enabled}
    assert enabled - {each.strategy for each in result.trace.witnesses} == unfit
