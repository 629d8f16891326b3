from dataclasses import replace

import pytest

from mgv_llm.core.records.grading import labelled
from tests.fakes import adder, solve_all, solver_for, sums


@pytest.mark.parametrize(
    ("gold", "aliases", "correct"),
    [("B", (), True), ("lead", (), True), ("tin", (), False), ("C", ("B",), True), ("A", (), False)],
)
def test_a_label_may_be_an_options_letter_or_its_text(gold, aliases, correct):
    [result] = solve_all(solver_for(adder(lambda request: 1)), [sums(1)[0].question])
    question = "Which is heavier?\nA) tin\nB) lead\nC) zinc"
    picked = replace(result, question=question, answer="B", trace=replace(result.trace, answer="B"))
    assert labelled(picked, gold, aliases).correct is correct
