import pytest

from mgv_llm.apps.server import jobs
from mgv_llm.apps.server.completions import ChatBody
from mgv_llm.apps.server.jobs import Models
from mgv_llm.backends.larger import LargerModel
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import load_config
from mgv_llm.knowledge.store import Store
from tests.backends.remote.conftest import clock, connect, serve  # noqa: F401
from tests.backends.remote.quirky_server import HOSTED
from tests.fakes import ScriptedBackend

THOUGHT = " ".join(f"w{n * n}" for n in range(3000))


@pytest.mark.parametrize("message", ["Ana has 3 pens and buys 4. How many has she?", "Write a poem on pens."])
def test_a_requests_budget_bounds_thinking_that_nobody_expected(connect, message):  # noqa: F811
    server, backend = connect(**HOSTED, thinking="total", thought=THOUGHT, thinks_about="pens", switch=None)
    solver = Solver(backend, Store(":memory:"), load_config(), AgentOptions())
    for _ in range(2):  # before and after the model is known to think
        server.bills.clear()
        (spec,) = ChatBody(
            model="mgv", messages=[{"role": "user", "content": message}], max_tokens=300
        ).specs()
        assert (
            solver.scheduler.run(jobs.reply(Models(solver), spec, "mgv")).tokens.generated == server.billed[0]
        )
        assert 0 < server.billed[0] <= 300


def test_a_requests_budget_bounds_the_larger_models_thinking_too(connect):  # noqa: F811
    server, backend = connect(**HOSTED, thinking="total", thought=THOUGHT, switch=None)
    config = load_config({"escalation": {"model": "big", "price_ratio": 0.01}})
    small = ScriptedBackend(lambda request: "I do not know.")
    solver = Solver(small, Store(":memory:"), config, AgentOptions(), LargerModel(lambda: backend, config))
    messages = [{"role": "user", "content": "Ana has 3 pens and buys 4. How many has she?"}]
    (spec,) = ChatBody(model="mgv", messages=messages, max_tokens=300).specs()
    served = solver.scheduler.run(jobs.reply(Models(solver), spec, "mgv"))
    assert 0 < server.billed[0] <= served.tokens.generated <= 300
    assert served.verdict()["escalated"]
