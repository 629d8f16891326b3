"""On simulated GPUs."""

import pytest

from mgv_llm.backends.llama.placement import Gpu, Placement, place, thread_count
from mgv_llm.errors import MGVError

SMALL, LARGE = Gpu(1, free=10), Gpu(2, free=20)


@pytest.mark.parametrize(
    ("device", "gpus", "size", "expected"),
    [
        ("auto", [], 8, Placement()),
        ("cpu", [LARGE], 8, Placement()),
        ("auto", [SMALL, LARGE], 8, Placement((LARGE,), 32)),
        ("auto", [SMALL, LARGE], 20, Placement((SMALL, LARGE), 32)),
        ("cuda:0", [SMALL, LARGE], 16, Placement((SMALL,), 16)),
        ("mps", [SMALL], 1000, Placement()),
    ],
)
def test_a_model_takes_the_fewest_gpus_and_leaves_what_does_not_fit(device, gpus, size, expected):
    assert place(device, gpus, size, layers=31) == expected


def test_under_a_launcher_each_process_takes_its_own_gpu(monkeypatch):
    monkeypatch.setenv("LOCAL_RANK", "2")
    assert place("auto", [SMALL, LARGE], 1, 31).gpus == (SMALL,)


@pytest.mark.parametrize(
    ("device", "cause"), [("cuda:1", "cannot use cuda:1"), ("tpu", "'tpu' is no device")]
)
def test_a_device_that_is_not_there_is_named(device, cause):
    with pytest.raises(MGVError, match=cause):
        place(device, [SMALL], 1, 31)


def test_threads_can_be_set(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "13")
    assert thread_count() == 13
