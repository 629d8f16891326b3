import numpy as np
import pytest

from mgv_llm.core.records.policy import Fluency
from mgv_llm.generate.cutting import cut_for
from tests.control.loops.scenes import RIGHT, config, solve, staged

RAMBLE = " ".join(f"word{n}" for n in range(300)), -9.0
LOOP = "and so on " * 100, -0.1
SUMS = " so 1 + 1 = 2", -0.1


def run(reply, cut=True, kind="text"):
    first = {"kind": kind, "prior_success": 0.99, "max_tokens": 256}
    strategies = {"first": first, "second": {"prior_success": 0.3}}
    settings = config(
        strategies, monitor={"cut": cut}, generation={"max_attempts": 2}, cost={"token_price": 1e-5}
    )

    def script(request):
        again = request.prompt.opening + reply[0], reply[1]
        return again if request.prompt.system == "first" else RIGHT

    solver = staged(script, settings)
    return solve(solver), solver.backend.requests


@pytest.mark.parametrize(
    ("reply", "kind"), [(RAMBLE, "text"), (LOOP, "text"), (RAMBLE, "search"), (SUMS, "calculator")]
)
def test_a_failing_attempt_is_cut_and_restarted_from_a_fresh_prefix(reply, kind):
    result, requests = run(reply, kind=kind)
    cut, again = result.trace.attempts
    assert (cut.finish, cut.answer, again.strategy, result.answer) == ("cut", None, "second", "17")
    assert cut.tokens.generated <= 64
    assert (requests[-1].prompt.opening, requests[-1].prompt.turns) == ("", ())
    assert result.tokens.generated == cut.tokens.generated + 12


def test_with_the_cut_off_it_runs_to_its_limit():
    first = run(RAMBLE, cut=False)[0].trace.attempts[0]
    assert (first.finish, first.tokens.generated) == ("length", 256)


def test_the_rule_spares_usual_attempts_and_cuts_those_below_the_floor():
    cut, random = cut_for(Fluency(-1.0, -0.4, 0.3, 0.8), 256, 1e-4), np.random.default_rng(0)
    usual, failing = (
        sum(cut.collapsed(random.normal(m, 0.8, 128)) for _ in range(200)) for m in (-0.4, -1.5)
    )
    assert usual <= 2
    assert failing >= 195


def test_dearer_tokens_are_cut_sooner():
    cheap, dear = (cut_for(Fluency(-1.0, -0.4, 0.3, 0.8), 256, price) for price in (1e-5, 2e-3))
    assert all(low <= high for low, high in zip(cheap.thresholds, dear.thresholds, strict=True))
    assert cheap.thresholds[3] < dear.thresholds[3]
