"""What the rate of agreement says of a model, and so of its methods."""

import pytest

from mgv_llm.core.config import load_config
from mgv_llm.core.records.result import Attempt, Controls, Episode, Tokens
from mgv_llm.core.records.signals import Signals
from mgv_llm.knowledge.fitting import fit_policy
from mgv_llm.monitor.question_form import form_of
from mgv_llm.verify.belief import own_standing
from mgv_llm.verify.witnesses import evidence_of

FORM = form_of("Ana has 12 pens and buys 5 more. How many has she now?")


def attempt(strategy, answer, group, **signals):
    return Attempt(
        strategy, Controls(), "", str(answer), "stop", Tokens(100), group=group, signals=Signals(**signals)
    )


def pair(number, agree):
    program = attempt("python_function", 2 * number + (not agree), int(not agree))
    return Episode(FORM, {}, [attempt("step_by_step", 2 * number, 0), program])


@pytest.mark.parametrize(("agreeing", "winner"), [(20, "python_function"), (95, "step_by_step")])
def test_a_tie_goes_to_the_program_where_the_model_is_weak(agreeing, winner):
    config = load_config()
    trust = fit_policy([], [pair(number, number < agreeing) for number in range(100)], config).trust
    leader = own_standing(pair(500, False), trust, config.strategies).ranking[0]
    assert leader.attempts[0].strategy == winner


def test_the_length_of_several_replies_says_more_than_that_of_one():
    config = load_config()
    usual = [Episode(FORM, {}, [attempt("step_by_step", n, 0, tokens=4.0 + n % 2 * 2)]) for n in range(10)]
    profiles = fit_policy([], usual, config).trust.profiles  # a mean of 5 and a spread of 1
    long = attempt("step_by_step", 1, 0, tokens=7.0)
    found = [evidence_of([long] * count, profiles, {})[0]["tokens"] for count in (1, 3)]
    assert found == pytest.approx([2 / 2, 6 / 4])
