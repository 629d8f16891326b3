import pytest

from mgv_llm.data.runs.summary import Saving


@pytest.mark.parametrize(
    ("cost", "said"), [(600, "40% less than"), (999, "the same as"), (1250, "25% more than")]
)
def test_the_saving_is_against_sending_every_problem_up(cost, said):
    # Two problems cost 200 at the larger model, so all ten would have cost 1,000.
    saving = Saving(problems=10, escalated=2, cost=cost, larger_cost=200, model="big", price_ratio=20)
    assert saving.sentence() == (
        f"2 of 10 (20%) to big. At 20 times the price, that cost about {said} asking it everything."
    )
