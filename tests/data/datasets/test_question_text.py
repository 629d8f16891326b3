import pytest

SYSTEM, USER = {"role": "system", "content": "Be brief."}, {"role": "user", "content": "Q?"}
TABLE = "Day | Figs\nMon | 4\n\nQ?"


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        ({"table": "Day | Figs\nMon | 4"}, TABLE),
        ({"table": [["Day", "Figs"], ["Mon", 4]]}, TABLE),
        ({"table": {"header": ["Day", "Figs"], "rows": [["Mon", 4]], "uid": "t1"}}, TABLE),
        ({"table": {"Day": ["Mon"], "Figs": [4]}}, TABLE),
        ({"table": [{"Day": "Mon", "Figs": 4}]}, TABLE),
        ({"post_text": ["After."], "table": "T", "pre_text": ["Before."]}, "Before.\n\nT\n\nAfter.\n\nQ?"),
        ({"context": [["Oslo", ["A city.", "Cold."]]]}, "Oslo\nA city.\nCold.\n\nQ?"),
        ({"context": {"title": ["X", "Y"], "sentences": [["x."], ["y."]]}}, "X\nx.\nY\ny.\n\nQ?"),
        ({"context": {"contexts": ["One."], "labels": ["METHODS"]}}, "One.\n\nQ?"),
        ({"text": "A tale.", "options": ["u", "v"]}, "A tale.\n\nQ?\nA) u\nB) v"),
        ({"text": "It is 4."}, "Q?"),
        ({"facts": ["It is 4."], "solution": None}, "Q?"),
        ({"unit": "minutes"}, "Q?\n(Unit: minutes)"),
        ({"unit": "Fractions"}, "Q?"),
    ],
)
def test_context(read, fields, text):
    assert read([{"question": "Q?", **fields}]) == [(0, text, None)]


def test_named_context_replaces_the_usual(read):
    record = {"passage": "P.", "facts": ["F."], "notes": {"hint": "H."}, "question": "Q?"}
    assert read([record], context_field="facts,notes.hint")[0][1] == "F.\n\nH.\n\nQ?"
    assert read([record], context_field="none")[0][1] == "Q?"


@pytest.mark.parametrize(
    ("record", "text", "gold"),
    [
        ({"prompt": [USER]}, "Q?", None),
        ({"input": [SYSTEM, USER], "ideal": "4"}, "Be brief.\n\nQ?", "4"),
        ({"messages": [USER, {"role": "assistant", "content": "2 + 2\n#### 4"}]}, "Q?", "4"),
        ({"conversations": [{"from": "human", "value": "Q?"}, {"from": "gpt", "value": "4"}]}, "Q?", "4"),
        ({"prompt": [{"role": "user", "content": [{"type": "text", "text": "Q?"}]}]}, "Q?", None),
        (
            {"input": [USER, {"role": "system", "name": "example_assistant", "content": "3"}, USER]},
            "User: Q?\n\nAssistant: 3\n\nUser: Q?",
            None,
        ),
    ],
)
def test_chats(read, record, text, gold):
    assert read([record]) == [(0, text, gold)]


def test_a_chat_in_a_cell(read):
    content = "prompt,reward_model.ground_truth\n\"[{'role': 'user', 'content': 'Q?'}]\",4\n"
    assert read(content, "p.csv") == [(0, "Q?", "4")]
