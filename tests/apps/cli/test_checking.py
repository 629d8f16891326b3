import csv
from pathlib import Path

import pytest

from mgv_llm import MGV, MGVError
from mgv_llm.data.datasets import read_problems
from tests.commands import labels, rows_in
from tests.fakes import ScriptedBackend, adder, sums

Q = [problem.question for problem in sums(3)]  # their answers are 8, 11 and 14
SURE = adder(lambda request: 1)
CHECK = "check in.csv --proposed-field answer --out out.csv"


def propose(*answers):
    Path("in.csv").write_text("question,answer\n" + "".join(map("{},{}\n".format, Q, answers)))


def test_a_wrong_proposal_is_doubted_and_a_blank_one_is_not_judged(mgv):
    mgv.script = SURE
    propose("3 + 5 = 8. The answer is 8.", "4711", "")
    assert "Proposals  1 of 2 in doubt" in mgv(CHECK).out
    right, wrong, blank = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert float(right["proposed_confidence"]) > 0.8 and float(wrong["proposed_confidence"]) < 0.5
    assert (wrong["answer"], wrong["proposed"], wrong["mgv_answer"]) == ("4711", "4711", "11")
    assert "The proposal is in doubt" in wrong["why_doubt"]
    assert (blank["proposed"], blank["proposed_confidence"], blank["mgv_answer"]) == ("", "", "14")
    assert not any("4711" in request.prompt.as_document() for request in mgv.opened[0].requests)


def test_an_agent_checks_one_answer_or_many():
    agent = MGV(ScriptedBackend(SURE), store=":memory:")
    assert agent.check(Q[0], 8).proposed_confidence > 0.5 > agent.check(Q[0], "9").proposed_confidence
    assert agent.check({"question": Q[0], "choices": ["7", "eight"]}, "eight").proposed == "B"
    records = [{"question": Q[0]}, {"question": Q[1], "label": 12}]
    table = agent.solve_many(records, proposed_field="label").to_pandas()
    assert table["proposed_confidence"].isna()[0] and table["proposed_confidence"][1] < 0.5


def test_only_a_row_whose_proposal_changed_is_solved_again(mgv):
    mgv.script = SURE
    propose("8", "12", "")
    mgv(CHECK)
    propose("8", "11", "")
    mgv(CHECK)
    assert {q for q in Q for request in mgv.opened[1].requests if q in request.prompt.message} == {Q[1]}
    assert len(rows_in("out.csv.jsonl")) == 3 and labels() == []
    propose("1", "2", "3")
    assert "moved 3 rows" in mgv(CHECK).err
    assert "another input" in mgv.refuses("run in.csv --out out.csv")


def test_checked_proposals_are_not_gold_when_the_table_is_read_again(mgv):
    mgv.script = SURE
    propose("8", "12", "14")
    mgv(CHECK)
    assert [problem.gold for problem in read_problems("out.csv")] == [None] * 3
    assert "has no true answers" in mgv("feedback out.csv --labels in.csv", status=2).err
    typed = map("{},{}\n".format, Path("out.csv").read_text().splitlines(), ["gold", "", "11", ""])
    Path("out.csv").write_text("".join(typed))
    assert "Labelled 1 of 3" in mgv("feedback out.csv").out and labels() == ["11"]


def test_only_the_default_controller_checks(mgv):
    propose("8")
    assert "only the controller mgv" in mgv.refuses(f"{CHECK} --controller single")
    mgv(f"{CHECK} --budget 500")
    assert rows_in("out.csv.jsonl")[0]["controller"] == "mgv"
    agent = MGV(ScriptedBackend(SURE), store=":memory:", controller="single")
    with pytest.raises(MGVError, match="only the controller mgv"):
        agent.solve_many("in.csv", proposed_field="answer")
    with pytest.raises(MGVError, match="is empty"):
        agent.check(Q[0], " ")
