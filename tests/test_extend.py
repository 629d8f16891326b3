"""A strategy, a signal, a check and a backend, each written with the public names alone."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from mgv_llm import MGV, MGVError
from mgv_llm.core.config import load_config
from mgv_llm.extend import Solution, Strategy
from tests.commands import mgv  # noqa: F401
from tests.fakes import ScriptedBackend, adder, guesser, sums

QUESTION = "Ana has 3 pens and buys 5 more. How many pens has she now?"
ONCE = {"generation": {"max_attempts": 1}, "verifier": {"self_check": False}}
ALONE = {**ONCE, "strategies": dict.fromkeys(load_config().strategies)}


def agent(script=None, config=ONCE, **own):
    return MGV(ScriptedBackend(script or adder(lambda request: 1)), store=":memory:", config=config, **own)


def twice(writing):
    first = yield from writing.write()
    return Solution((yield from writing.write(writing.follow_up(first.text, "Sure?"))))


def test_a_writer_holds_a_conversation_and_is_charged_for_all_of_it():
    def script(request):
        heard = request.prompt.turns == ((QUESTION, "It may well be about 9."),)
        return "The answer is 8." if heard else "It may well be about 9."

    result = agent(script, ALONE, strategies={"twice": Strategy(writer=twice)}).solve(QUESTION)
    assert (result.answer, result.strategy) == ("8", "twice")
    assert result.trace.attempts[0].tokens.generated == result.tokens.generated == 6 + 4


def test_a_writer_can_state_the_answer_itself():
    def doubled(writing):
        draft = yield from writing.write()
        return Solution(draft, f"The answer is {2 * int(draft.text)}.")

    own = {"doubled": Strategy(writer=doubled)}
    assert agent(lambda request: "4", ALONE, strategies=own).solve(QUESTION).answer == "8"


def test_a_writer_cannot_overdraw_a_budget():
    own = agent(lambda request: "word " * 50, ALONE, strategies={"twice": Strategy(writer=twice)})
    (result,) = own.solve_many([QUESTION], budget=20)
    assert (result.tokens.generated, result.error) == (20, None)


def forgets_to_wrap(writing):
    return (yield from writing.write())


def divides(writing):
    yield from writing.write()
    return 1 / 0


@pytest.mark.parametrize(
    ("writer", "cause"), [(forgets_to_wrap, r"must return Solution\(draft\)"), (divides, "ZeroDivisionError")]
)
def test_a_faulty_writer_is_named(writer, cause):
    with pytest.raises(MGVError, match=f"the strategy 'mine' failed: .*{cause}"):
        agent(config=ALONE, strategies={"mine": Strategy(writer=writer)}).solve(QUESTION)


@pytest.mark.parametrize("logprobs", ["full", None])
def test_a_signal_moves_the_difficulty_with_or_without_token_signals(logprobs):
    def read(score):
        seen = []

        def hunch(look):
            seen.append((look.question, len(look.tokens)))
            return score

        backend = ScriptedBackend(adder(lambda request: 1))
        backend.abilities = replace(backend.abilities, logprobs=logprobs)
        result = MGV(backend, store=":memory:", config=ONCE, signals=[hunch]).solve(QUESTION)
        assert seen == [(QUESTION, 9 if logprobs else 0)]
        return result.trace.cycles[0].feeling.difficulty

    assert read(1.0) < read(0.5) == read(None) < read(0.0)


def test_the_store_learns_that_a_signal_means_the_opposite():
    def is_even(question):
        return int(question.split()[2]) % 2 == 0

    def misleading(look):
        return float(not is_even(look.question))

    own = agent(guesser(lambda request: float(is_even(request.prompt.message))), signals=[misleading])
    list(own.solve_many(sums(80)))
    solvable, hopeless = own.solve_many([each.question for each in sums(2, 1001)])
    easy, hard = (each.trace.cycles[0].feeling.difficulty for each in (solvable, hopeless))
    assert easy + 0.2 < hard


def test_a_check_takes_a_review_and_may_give_several_scores():
    def own(review):
        assert (review.question, review.answer, review.number) == (QUESTION, "8", 8)
        return {"shown": float("3 + 5" in review.solution), "first": float(len(review.earlier)), "none": None}

    (attempt,) = agent(checks=[own]).solve(QUESTION).trace.attempts
    own_scores = {name: score for name, score in attempt.checks.items() if name.startswith("user:")}
    assert own_scores == {"user:own:shown": 1.0, "user:own:first": 0.0}


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        ({"signals": [lambda look: 3]}, "the signal '<lambda>' failed: .*3 is not between 0 and 1"),
        ({"signals": len}, r"signals must be a list of functions, such as \[len\]"),
        ({"signals": [len], "checks": [len]}, "a check and a signal are both called 'len'"),
        ({"strategies": [Strategy()]}, "a Strategy for each name"),
        ({"config": {"strategies": {"x": {"writer": "json:nothing"}}}}, "json has no function or class"),
    ],
)
def test_a_mistake_in_an_extension_is_explained(own, cause):
    with pytest.raises(MGVError, match=cause):
        agent(**own).solve(QUESTION)


def test_an_incomplete_backend_is_told_what_it_lacks():
    class Half:
        name, capacity = "half", 1
        submit = poll = print

    with pytest.raises(MGVError, match="Half is not a backend: it needs `abilities` and a `cancel` method"):
        MGV(Half(), store=":memory:")


def test_the_command_takes_each_from_a_file_and_resumes_with_them(mgv):  # noqa: F811
    Path("own.py").write_text(
        "from mgv_llm.extend import Solution\n"
        "from tests.fakes import ScriptedBackend\n"
        "def backend(model, config, base_url): return ScriptedBackend(lambda request: 'Hm.', name=model)\n"
        "def writer(writing): return Solution((yield from writing.write()), 'The answer is 41.')\n"
        "def hunch(look): return 0.25\n"
    )
    strategies = {**ALONE["strategies"], "mine": {"writer": "own.py:writer"}}
    config = {**ONCE, "strategies": strategies, "monitor": {"functions": ["own.py:hunch"]}}
    Path("own.yaml").write_text(json.dumps(config))
    for limit in (1, 2):
        mgv("run sample --out r.jsonl --model m --config own.yaml --backend own.py:backend --limit", limit)
    rows = map(json.loads, Path("r.jsonl").read_text().splitlines())
    found = [(row["model"], row["answer"], row["trace"]["cues"]["user:hunch"]) for row in rows]
    assert found == [("m", "41", 0.25)] * 2
    assert "own.py has no function or class 'other'" in mgv.refuses("solve 1+1 --backend own.py:other")


def test_a_strategy_of_your_own_is_tried_without_thinking_too():
    backend = ScriptedBackend(lambda request: "The answer is 8.")
    backend.abilities = replace(backend.abilities, thinks=True)
    own = MGV(
        backend,
        store=":memory:",
        config={"strategies": ALONE["strategies"]},
        strategies={"mine": Strategy(prior_success=0.9)},
    )
    assert own.solve(QUESTION).trace.attempts[0].strategy == "mine/quick"
