"""What the store expects of a strategy before it has seen one attempt by it."""

import pytest

from mgv_llm.core.config import load_config
from mgv_llm.core.records.result import Attempt, Controls, Episode, Tokens
from mgv_llm.core.records.signals import Signals
from mgv_llm.knowledge.fitting import fit_policy
from mgv_llm.monitor.question_form import form_of


def glanced(number, sureness):
    glance = Attempt(
        "direct", Controls(), "", str(number), "stop", Tokens(3), group=0, signals=Signals(sureness=sureness)
    )
    return Episode(form_of(f"Ana has {number} pens and buys 5 more. How many has she now?"), {}, [glance])


@pytest.mark.parametrize("name", ["step_by_step", "larger:big"])
@pytest.mark.parametrize("sureness", [-3.0, 6.0])
def test_glances_alone_say_nothing_of_reasoning_or_of_a_larger_model(name, sureness):
    config = load_config({"escalation": {"model": "big"}})
    larger = config.escalation.strategy_from(config.strategies["step_by_step"], 0.9)
    config = config.model_copy(update={"strategies": {**config.strategies, "larger:big": larger}})
    before = fit_policy([], [], config).trust
    after = fit_policy([], [glanced(number, sureness) for number in range(20)], config).trust
    assert after.chance("number", name) == pytest.approx(before.chance("number", name), abs=0.02)
    assert after.chance("number", "direct") != pytest.approx(before.chance("number", "direct"), abs=0.1)
