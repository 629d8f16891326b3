import numpy as np
import pytest

from mgv_llm.core.rational.lookahead import Belief, Witness, outcomes, value_of_last, value_of_next

NOTHING_YET = Belief(np.array([[1.0]]), (), guess=1e-9)


def witness(knows, cost=0.0, echo=0.0):
    return Witness(np.array([knows]), echo, cost)


@pytest.mark.parametrize("guess", [0.01, 0.25, 0.5])
def test_the_outcomes_share_out_the_belief(guess):
    belief = Belief(np.array([[0.2, 0.3], [0.1, 0.1], [0.3, 0.0] if guess < 0.5 else [0, 0]]), (2, 1), guess)
    found = outcomes(belief, Witness(np.array([0.3, 0.8]), 0.7, 0.0))
    assert sum(each.joint.sum() for each in found) == pytest.approx(belief.joint.sum())


def test_a_first_witness_is_worth_its_skill_less_its_cost():
    assert value_of_last(NOTHING_YET, witness(0.9, cost=0.2)) == pytest.approx(0.7)


def test_two_cheap_witnesses_spare_the_dear_one_when_they_agree():
    # They agree 64% of the time. Otherwise the dear one decides, and is right 90% of the time.
    expected = -0.02 + 0.64 + 0.36 * (0.9 - 0.2)
    found = value_of_next(NOTHING_YET, [witness(0.8, 0.01)] * 2, witness(0.9, 0.2))
    assert found == pytest.approx(expected)
