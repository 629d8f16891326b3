import subprocess
import sys

import numpy as np
import pytest

from mgv_llm.apps.bench.statistics import accuracy_interval, auroc_interval, paired_interval, wilson


def test_wilson_interval_stays_within_its_bounds_when_none_or_all_are_right():
    assert wilson(81, 263) == pytest.approx((0.2553, 0.3662), abs=1e-4)
    # With none right, the upper end is z² / (n + z²).
    assert wilson(0, 10) == pytest.approx((0, 3.8415 / 13.8415), abs=1e-4)
    assert wilson(10, 10) == pytest.approx((10 / 13.8415, 1), abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_resamples_with_one_outcome_are_left_out_of_the_auroc_interval():
    # A third of the resamples lack the one positive, and in all the others it ranks first.
    assert auroc_interval(range(10), [n == 9 for n in range(10)]) == (1, 1, 1)
    assert auroc_interval([0.1, 0.2], [True, True]) is None


@pytest.mark.parametrize("seed_spread", [0.0, 0.05])
def test_intervals_over_problems_and_seeds_cover_the_truth(seed_spread):
    dice, covered = np.random.default_rng(0), []
    for _ in range(400):
        chances = dice.uniform(0.3, 0.7, 100)
        ours = (dice.random((5, 100)) < chances + 0.1 + dice.normal(0, seed_spread, (5, 1))).astype(float)
        (low, high), paired = (
            accuracy_interval(ours),
            paired_interval(ours - (dice.random((5, 100)) < chances)),
        )
        covered.append((low < 0.6 < high, paired[1] < 0.1 < paired[2]))
    assert np.mean(covered, 0) == pytest.approx((0.95, 0.95), abs=0.035)


def test_seeds_that_repeat_each_other_add_no_certainty():
    right = np.array([[1.0] * 7 + [0.0] * 3] * 5)
    assert accuracy_interval(right) == pytest.approx(wilson(7, 10))
    assert paired_interval(np.zeros((5, 10))) == paired_interval(np.zeros((1, 10)))
    assert paired_interval(np.zeros((1, 10))) == pytest.approx((0, -0.196, 0.196), abs=1e-3)


def test_the_command_starts_without_scipy_stats():
    code = "import sys, mgv_llm.apps.cli; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
