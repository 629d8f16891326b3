import pytest

from mgv_llm import MGVError, Problem
from mgv_llm.data.datasets.given import as_problem


@pytest.mark.parametrize(
    "given",
    [
        Problem("Q", "Oslo", aliases=("Kristiania",)),
        {"question": "Q", "answer": ["Oslo", "Kristiania"], "passage": None},
        {"question": "Q", "gold": "Oslo", "aliases": ["Kristiania"]},
        {
            "prompt": [{"role": "user", "content": "Q"}],
            "reward_model": {"ground_truth": ["Oslo", "Kristiania"]},
        },
    ],
)
def test_aliases_are_kept(given):
    assert as_problem(given) == Problem("Q", "Oslo", None, ("Kristiania",))


def test_the_text_of_an_option_becomes_its_letter():
    assert as_problem(Problem("Q?\nA) tin\nB) lead", "lead")).gold == "B"


@pytest.mark.parametrize("part", [{"table": "T"}, {"target_scores": {"u": 1}}, {"A": "u", "B": "v"}])
def test_what_the_model_would_not_see_is_refused(part):
    with pytest.raises(MGVError, match="would not see"):
        as_problem({"question": "Q", **part})
