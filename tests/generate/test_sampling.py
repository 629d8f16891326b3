import pytest

from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Abilities, Sampling
from tests.fakes import guesser, solve_all, solver_for, sums

ADVISED = Abilities(hidden=False, sampling=Sampling(0.6, 0.95, 20))
OWN = {"generation": {"temperatures": [0.7], "top_p": 1.0, "top_k": 0}, "baseline": {"temperature": 0.7}}


@pytest.mark.parametrize("controller", ["mgv", "self-consistency", "generate-verify"])
@pytest.mark.parametrize(("settings", "expected"), [({}, (0.6, 0.95, 20)), (OWN, (0.7, 1.0, 0))])
def test_samples_follow_the_publisher_unless_the_user_says_otherwise(controller, settings, expected):
    def script(request):
        return "No" if request.max_tokens == 1 else guesser(lambda _: 0.0)(request)

    config = load_config(load_config(settings), {"cost": {"token_price": 0}})
    solver = solver_for(script, config, abilities=ADVISED, learn=False)
    solve_all(solver, sums(3), controller)
    drawn = {(each.temperature, each.top_p, each.top_k) for each in solver.backend.requests}
    assert drawn - {(0.0, 1.0, 0)} == {expected}
