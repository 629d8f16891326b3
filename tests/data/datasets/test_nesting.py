import json

import pytest

ASKED = [{"question": "One?", "answer": 1, "id": "a"}, {"question": "Two?", "answer": 2, "id": "b"}]


@pytest.mark.parametrize(
    "document",
    [
        {"p1": {"passage": "P.", "qa_pairs": ASKED}},
        {"version": 2, "data": [{"title": "T", "paragraphs": [{"context": "P.", "qas": ASKED}]}]},
        [{"paragraphs": [{"uid": "x", "text": "P."}], "questions": ASKED}],
        {"name": "toy", "description": "D.", "task_prefix": "P.", "examples": ASKED},
        {"instruction": "P.", "examples": ASKED},
        [{"id": each["id"], "pre_text": ["P."], "qa": each} for each in ASKED],
    ],
)
def test_questions_keep_the_text_around_them(read, document):
    assert read(json.dumps(document), "p.json") == [("a", "P.\n\nOne?", "1"), ("b", "P.\n\nTwo?", "2")]


def test_the_steps_of_a_question_are_not_questions(read):
    assert read([{"question": "All?", "answer": 3, "steps": ASKED}]) == [(0, "All?", "3")]
