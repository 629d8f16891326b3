import pytest

from mgv_llm.control.solving.briefing import context_for
from mgv_llm.core.config import load_config
from mgv_llm.core.records.problem import Problem
from tests.fakes import adder, solver_for

OTHERS = dict.fromkeys(load_config().strategies.keys() - {"direct", "step_search"})


def usable(strategies):
    solver = solver_for(adder(lambda request: 1.0), {"strategies": strategies})
    return context_for(Problem("What is 2 + 3?"), "mgv", None, solver).usable


@pytest.mark.parametrize(
    ("strategies", "is_on"),
    [
        ({}, False),
        ({"step_search": {"enabled": True}}, True),
        ({"step_search": {"prior_success": 0.9}}, True),
        ({"step_search": {"prior_success": 0.9, "enabled": False}}, False),
        (OTHERS, True),
    ],
)
def test_step_search_is_off_until_a_config_asks_for_it(strategies, is_on):
    assert ("step_search" in usable(strategies)) == is_on


def test_any_strategy_can_be_turned_off():
    assert set(usable({})) - set(usable({"step_by_step": {"enabled": False}})) == {"step_by_step"}
