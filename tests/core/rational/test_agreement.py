import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import expit, logit

from mgv_llm.core.rational.agreement import (
    Candidate,
    Case,
    Cases,
    Dependence,
    DependencePrior,
    Report,
    Scoring,
    fit,
)

RARE, COIN = Candidate(1e-6, 1e-6), Candidate(0.5, 0.5)


def case(answers, candidate=RARE, truth=None):
    """Reports in one relation to each other. Answers are numbered in order of first appearance."""
    reports = [Report(answer, (at,), (answers[:at].count(answer),)) for at, answer in enumerate(answers)]
    return Case(reports, [candidate] * len(set(answers)), truth)


def chances(answers, knows, echo=0.0, candidate=RARE, ease=0.0):
    cases = Cases([case(answers, candidate)], 1)
    return cases.posterior(logit(np.array(knows)), Dependence((echo,), ease)).sum(1).tolist()


def test_one_witness_is_as_good_as_its_skill():
    assert chances([0], [0.7]) == pytest.approx([0.7, 0.3], abs=1e-4)
    assert chances([0], [0.7], ease=2.0) == pytest.approx([0.7, 0.3], abs=0.02)


def test_two_that_differ_share_what_is_not_left_to_neither():
    # The first alone is right: 0.8 × 0.5. The second alone: 0.2 × 0.5. Neither: 0.2 × 0.5.
    assert chances([0, 1], [0.8, 0.5]) == pytest.approx([4 / 6, 1 / 6, 1 / 6], abs=1e-4)


@pytest.mark.parametrize(("echo", "chance"), [(0.0, 1.0), (0.5, 2 / 3), (1e6, 0.5)])
def test_agreement_proves_less_the_likelier_an_echo(echo, chance):
    # Right: 0.5 × (echo + 0.5). Wrong: 0.5 × echo.
    assert chances([0, 0], [0.5, 0.5], echo)[0] == pytest.approx(chance, abs=1e-4)


def test_agreement_on_one_of_two_options_may_be_luck():
    # Each is right 0.75 of the time: 0.75² against 0.25².
    assert chances([0, 0], [0.5, 0.5], candidate=COIN)[0] == pytest.approx(0.9, abs=1e-4)


def test_the_slopes_are_those_of_the_likelihood():
    cases = Cases(
        [case([0, 1, 0]), case([0, 0], COIN, [False]), case([]), case([0, 1], truth=[False, True])], 1
    )
    weights = np.array([1.0, 0.5, 1.0, 2.0])
    point = np.array([0.3, -1, 2, 0.5, 0, 1, -2, 0.4, 1.5])

    def found(at):
        return cases.likelihood(at[:-2], Dependence((at[-2],), at[-1]), weights)

    slopes = found(point)[1]
    numeric = approx_fprime(point, lambda at: found(at)[0], 1e-6)
    assert [*slopes.scores, *slopes.echoes, slopes.ease_spread] == pytest.approx(numeric, abs=1e-3)


@pytest.mark.parametrize("labelled", [False, True])
def test_each_witnesss_skill_is_recovered_with_or_without_the_truth(labelled):
    random, skills, made = np.random.default_rng(0), [0.8, 0.5, 0.3], []
    for _ in range(1500):
        said = ["right" if random.random() < skill else at for at, skill in enumerate(skills)]
        distinct = list(dict.fromkeys(said))
        made.append(
            case([*map(distinct.index, said)], truth=[a == "right" for a in distinct] if labelled else None)
        )
    scoring = Scoring(np.zeros(4500), np.tile(np.eye(3), (1500, 1)), np.full(3, 2.0))
    estimate = fit(
        Cases(made, 1), scoring, np.ones(1500), DependencePrior(Dependence((1e-4,), 1e-3), (0.1, 0.1))
    )
    assert expit(estimate.weights) == pytest.approx(skills, abs=0.04)
