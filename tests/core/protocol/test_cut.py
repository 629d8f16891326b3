from dataclasses import replace

import pytest

from mgv_llm.core.protocol.cut import Cut

CUT = Cut(floor=-1.0, block=2, thresholds=(-2.0, -1.0, -1.0), goal=1.5)


@pytest.mark.parametrize(
    ("logprobs", "collapsed"),
    [
        ([-9], False),  # not a whole block
        ([-4, -3], True),  # z = -2.5
        ([-3, -3], False),  # z = -2, on the threshold
        ([-3, -2, -1, -1], True),  # z = -1.5 twice, and the threshold has risen
        ([0, 0, 0, 0, -9, -9], False),  # the goal came first
        ([-1] * 6 + [-9, -9], False),  # past the last threshold
    ],
)
def test_collapse(logprobs, collapsed):
    assert CUT.collapsed(logprobs) == collapsed


def test_earlier_requests_of_the_attempt_count():
    assert replace(CUT, before=(-4.0,)).fires(["a"], [-3.0])


@pytest.mark.parametrize(
    ("pieces", "fires"),
    [
        ([*"abc"] * 16, True),
        ([*"0"] * 40, False),
        ([*"12345678", *"abc" * 16], True),
        ([str(n) for n in range(24)] * 2, False),
        ([str(n) for n in range(24)] * 3, True),
        ([*"ab" * 23, *"ac"], False),
    ],
)
def test_a_loop_is_a_long_stretch_said_three_times(pieces, fires):
    assert CUT.fires(pieces, [0.0] * len(pieces)) == fires
