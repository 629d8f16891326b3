import itertools
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm.verify.quality import auroc, quality, reliability, risk_coverage

CONFIDENCES, OUTCOMES = [0.15, 0.15, 0.65, 0.9, 1.0], [False, True, False, True, True]
SCORES = st.lists(st.integers(0, 5), min_size=1, max_size=12)


def test_auroc_ece_and_brier_of_a_worked_case():
    found = quality(CONFIDENCES, OUTCOMES)
    assert found.auroc == pytest.approx(4.5 / 6)
    assert found.ece == pytest.approx((2 * 0.35 + 0.65 + 2 * 0.05) / 5)
    assert found.brier == pytest.approx((0.15**2 + 0.85**2 + 0.65**2 + 0.1**2) / 5)


@given(SCORES, SCORES)
def test_auroc_is_the_share_of_pairs_in_order(positives, negatives):
    pairs = fmean((p > n) + (p == n) / 2 for p, n in itertools.product(positives, negatives))
    outcomes = [True] * len(positives) + [False] * len(negatives)
    assert auroc(positives + negatives, outcomes) == pytest.approx(pairs)


@pytest.mark.parametrize("outcomes", [[], [True, True], [False, False]])
def test_auroc_needs_both_kinds(outcomes):
    assert auroc([0.5] * len(outcomes), outcomes) is None


def test_certainty_falls_in_the_last_bin():
    assert reliability(CONFIDENCES, OUTCOMES) == [(0.15, 0.5, 2), (0.65, 0, 1), (0.95, 1, 2)]


def test_risk_against_coverage_keeps_ties_together():
    assert risk_coverage(CONFIDENCES, OUTCOMES)[-3:] == [(0.4, 0), (0.6, 1 / 3), (1, 0.4)]
