import multiprocessing
import socket

import pytest

from mgv_llm.backends.protocol.requests import Abilities
from mgv_llm.errors import BackendError
from mgv_llm.generate import sandbox
from tests.control.loops.scenes import in_turn, solve
from tests.fakes import solve_all, solver_for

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


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("while True: pass", "time"),
        ("x = 'a' * 10**10", "memory"),
        ("x = []\nwhile True: x.append('a' * 99999 + str(len(x)))", "memory"),
        ("while True: print('a' * 100)", "memory"),
        ("'a' * 10**6", "output"),
        ("def f(): return f()\nf()", "recursion"),
        ("raise ValueError('no')", "valueerror"),
        ("x = (", "eof"),
    ],
)
def test_a_runaway_program_fails_alone(source, cause, monkeypatch):
    monkeypatch.setattr(sandbox, "SECONDS", 0.2 if source.endswith(("pass", "100)")) else sandbox.SECONDS)
    assert cause in sandbox.run(source).error.lower()
    assert sandbox.run("print(17)") == sandbox.Outcome("17")


def test_a_program_reaches_no_file_variable_or_socket(tmp_path, monkeypatch):
    secret = tmp_path / "secret"
    secret.write_text("4242")
    monkeypatch.setenv("SECRET", "4242")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        for source in (
            f"print(open({str(secret)!r}).read())",
            f"from pathlib import Path\nPath({str(secret)!r}).write_text('gone')",
            "import os\nprint(os.environ['SECRET'])",
            "import os\nprint(os.getenv('SECRET'))",
            f"import socket\nsocket.create_connection({server.getsockname()})",
        ):
            outcome = sandbox.run(source)
            assert outcome.error
            assert "4242" not in outcome.error
        with pytest.raises(BlockingIOError):
            server.accept()
    assert secret.read_text() == "4242"


def test_programs_still_run_in_a_forked_process():
    assert sandbox.run("print(1)").output == "1"
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(sandbox.run, ["print(2)"]).get(timeout=60).output == "2"


def test_programs_share_no_state():
    assert sandbox.run("x = 1\nprint(x)").output == "1"
    assert "NameError" in sandbox.run("print(x)").error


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
    assert set(solver.config.strategies) - {each.strategy for each in result.trace.witnesses} == unfit
