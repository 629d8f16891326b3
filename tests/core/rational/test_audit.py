"""The promise of a match holds whatever the scores are worth."""

import numpy as np
import pytest
from scipy.stats import nbinom

from mgv_llm.core.rational.audit import allowance, audit_rates, to_check

SIZE, RUNS = 400, 300


def audited(differs, rates, random):
    """How many differences were left, and how many answers were checked."""
    draws, known = random.random(len(differs)).tolist(), [None] * len(differs)
    while wanted := to_check(draws, known, rates):
        for place in wanted:
            known[place] = differs[place]
    return sum(
        truth and seen is None for truth, seen in zip(differs, known, strict=True)
    ), SIZE - known.count(None)


def spread(share, random):
    return (random.random(SIZE) < share).tolist()


@pytest.mark.parametrize(
    "arrange",
    [
        lambda random: spread(0.15, random),  # the scores are useless
        lambda random: spread(0.06, random),  # and the file only just misses the promise
        lambda random: sorted(
            spread(0.15, random), reverse=True
        ),  # the surest answers are the ones that differ
        lambda random: [True] * 21 + [False] * (SIZE - 21),  # by one more than is allowed
        lambda random: spread(np.linspace(0, 0.6, SIZE) ** 2, random),  # the scores are good
    ],
)
def test_the_promise_fails_no_more_often_than_the_risk(arrange):
    random, allowed = np.random.default_rng(0), allowance(SIZE, 0.95)
    rates = audit_rates(allowed, 0.1)
    failures = sum(audited(arrange(random), rates, random)[0] > allowed for _ in range(RUNS))
    assert failures <= RUNS * 0.1 + 3 * (RUNS * 0.1 * 0.9) ** 0.5


def test_models_that_agree_need_only_the_first_rate():
    rates = audit_rates(100, 0.1)
    assert audited([False] * SIZE, rates, np.random.default_rng(0))[1] < 0.12 * SIZE


def test_at_one_rate_the_bound_is_the_negative_binomial():
    rates = audit_rates(10, 0.1)
    assert set(rates) == {0.5}
    assert nbinom.sf(10, len(rates), 0.5) <= 0.1 < nbinom.sf(10, len(rates) + 1, 0.5)


def test_a_small_set_cannot_be_sampled():
    assert [allowance(size, 0.95) for size in (19, 20, 59, 60)] == [0, 1, 2, 3]
    assert audit_rates(2, 0.1) == [] != audit_rates(3, 0.1)
    assert to_check([0.9, 0.9], [None, None], []) == [0, 1]
