import json

from mgv_llm.answers import answers_equal, clean_gold, equality_for, extract_answer, to_number


def rows(path):
    return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]


def test_known_extraction_faults(shared):
    for row in rows(shared / "cases" / "extraction.jsonl"):
        answer = extract_answer(row["text"])
        assert (answer is None) if row["answer"] is None else to_number(answer) == to_number(row["answer"]), (
            row
        )


def test_known_equality_faults(shared):
    for row in rows(shared / "cases" / "equality.jsonl"):
        assert answers_equal(row["answer"], row["gold"]) == row["equal"], row


def test_known_faults_beyond_arithmetic(shared):
    for row in rows(shared / "cases" / "reasoning_answers.jsonl"):
        if row["type"] == "equal":
            assert answers_equal(row["answer"], row["gold"]) == row["want"], row
        else:
            assert extract_answer(row["text"], row["question"]) == row["want"], row


def test_known_faults_with_stated_answers(shared):
    for row in rows(shared / "cases" / "stated_answers.jsonl"):
        if row["type"] == "equal":
            assert answers_equal(row["answer"], row["gold"]) == row["want"], row
        else:
            assert extract_answer(row["text"], row["question"]) == row["want"], row


def test_agrees_with_the_published_gsm8k_verdicts(shared):
    agreed = [
        equality_for(row["question"])(
            extract_answer(graded["solution"], row["question"]), clean_gold(row["ground_truth"])
        )
        == graded["is_correct"]
        for row in rows(shared / "data" / "gsm8k_model_solutions.jsonl")
        for graded in row.values()
        if isinstance(graded, dict)
    ]
    assert sum(agreed) == len(agreed) == 5276


def test_agrees_with_the_published_bbh_verdicts(shared):
    agreed = [
        equality_for(row["question"])(extract_answer(row["model_output"], row["question"]), row["answer"])
        == row["is_correct"]
        for row in rows(shared / "data" / "bbh_sample.jsonl")
    ]
    assert sum(agreed) == len(agreed) == 810
