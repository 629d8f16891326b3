import subprocess
import sys

import pytest

from mgv_llm.apps.bench.statistics import auroc_interval, wilson


def test_wilson_interval_stays_within_its_bounds_when_none_or_all_are_right():
    # With none right, the upper end is z² / (n + z²).
    assert wilson(0, 10) == pytest.approx((0, 3.8415 / 13.8415), abs=1e-4)
    assert wilson(10, 10) == pytest.approx((10 / 13.8415, 1), abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_resamples_with_one_outcome_are_left_out_of_the_auroc_interval():
    # A third of the resamples lack the one positive, and in all the others it ranks first.
    assert auroc_interval(range(10), [n == 9 for n in range(10)]) == (1, 1, 1)
    assert auroc_interval([0.1, 0.2], [True, True]) is None


def test_the_command_starts_without_scipy_stats():
    code = "import sys, mgv_llm.apps.cli; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
