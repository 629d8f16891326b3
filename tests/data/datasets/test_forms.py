import io
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mgv_llm.answers import AnswerForm
from mgv_llm.errors import MGVError

MOODS = ("calm", "cross", "sad")
LABEL = AnswerForm("label", labels=MOODS)
PASSAGE = "A tale.\n7. Who?\nA. Al B. Bo C. Cy\n8. When?\nA. noon B. dusk\n9. Where?\nA. in B. out"


@pytest.mark.parametrize(
    ("fields", "gold", "form", "expected"),
    [
        ({"choices": ["A) u", "B) v"]}, "v", AnswerForm("option", options=("u", "v")), "B"),
        ({"scale": "Millions"}, 2.5, AnswerForm("number", unit="million"), "2.5"),
        ({"scale": "thousand", "unit": "km"}, 3, AnswerForm("number", unit="thousand km"), "3"),
        ({"unit": r"$\mathrm{kJ}$"}, "3", AnswerForm("number", unit="kJ"), "3"),
        ({"unit": "MeV"}, "3", AnswerForm("number", unit="MeV"), "3"),
        ({"answer_type": "list of text"}, ["Ulm, DE", "Bo"], AnswerForm("parts"), "Ulm, DE; Bo"),
        ({"scale": "1-3"}, 2.0, AnswerForm("rating", labels=("1", "2", "3")), "2"),
        ({"answer_type": "multi-span", "scale": ""}, ["Al", "Bo"], AnswerForm("set"), "Al, Bo"),
        ({"Answer_type": "list of integer"}, [3, 1, 3], AnswerForm("parts"), "3, 1, 3"),
        ({"answer_type": "literal"}, ["u"], AnswerForm("literal"), "['u']"),
        ({"classes": list(MOODS)}, "Cross", LABEL, "cross"),
        ({"label_names": "calm, cross, sad"}, 0, LABEL, "calm"),
        ({"label_names": "calm, cross, sad"}, 3, LABEL, "sad"),
        (
            {"question": PASSAGE},
            ["B", "A", "B"],
            AnswerForm("parts", labels=tuple("ABC"), count=3),
            "B, A, B",
        ),
        (
            {"question": PASSAGE},
            "7. B 8. A 9. B",
            AnswerForm("parts", labels=tuple("ABC"), count=3),
            "B, A, B",
        ),
        ({"question": "1. Who?\n2. When?"}, ["Al", "noon"], None, "Al, noon"),
        ({"question": "Which?\nA) u\nB) v\nC) w"}, ["A", "C"], None, "A, C"),
        ({"unit": "biology", "scale": "large", "answer_type": "span"}, "moss", None, "moss"),
    ],
)
def test_the_form_comes_from_the_fields_and_not_from_the_gold(problems, fields, gold, form, expected):
    record = {"question": "Q?", **fields}
    labelled, unlabelled = problems([record | {"answer": gold}, record])
    assert (labelled.form, labelled.gold, labelled.aliases) == (form, expected, ())
    assert (unlabelled.form, unlabelled.question) == (form, labelled.question)


def test_the_result_of_code_is_a_literal(problems):
    records = [{"code": "def f(x): ...", "input": "1", "output": text} for text in ("[7]", "'a.'", "1.0")]
    read = problems(records, template="{code} f({input})?")
    assert [(each.gold, each.form.kind) for each in read] == [(x, "literal") for x in ("[7]", "'a.'", "1.0")]


@pytest.mark.parametrize("cell", ["sad, calm", "sad|calm", "sad; calm", "['sad', 'calm']"])
def test_labels_are_a_set(problems, cell):
    [problem] = problems(f'question,labels\nQ?,"{cell}"\n', "p.csv")
    assert (problem.gold, problem.aliases, problem.form) == ("sad, calm", (), AnswerForm("set"))


@pytest.mark.parametrize(
    ("labels", "gold", "kind"),
    [
        ([2, 0], "A, C", "set"),
        ([1, 0, 1], None, "option"),
        (list("ABC"), None, "option"),
        (["easy"], None, "option"),
    ],
)
def test_labels_beside_options_are_gold_only_if_they_pick_some(problems, labels, gold, kind):
    [problem] = problems([{"question": "Q?", "choices": ["u", "v", "w"], "labels": labels}])
    assert (problem.gold, problem.form.kind) == (gold, kind)


def test_a_document_declares_labels_for_all_its_rows(problems):
    document = {"labels": MOODS, "rows": [{"text": "Grr.", "label": 1}, {"text": "Hm."}]}
    with pytest.raises(MGVError, match=r"it may be calm \(as an index from 1\) or cross"):
        problems(json.dumps(document), "p.json")
    document["rows"].append({"text": "Ah.", "label": 0})
    read = problems(json.dumps(document), "p.json")[:2]
    assert [(each.gold, each.form) for each in read] == [("cross", LABEL), (None, LABEL)]


def parquet(name, values, feature):
    metadata = {"huggingface": json.dumps({"info": {"features": {name: feature}}})}
    table = pa.table({"text": ["T"] * len(values), name: values}).replace_schema_metadata(metadata)
    pq.write_table(table, content := io.BytesIO())
    return content.getvalue()


def test_a_schema_declares_labels_even_where_they_are_hidden(problems):
    content = parquet("label", [2, -1], {"names": MOODS})
    assert [(each.gold, each.form) for each in problems(content, "p")] == [("sad", LABEL), (None, LABEL)]
    renamed = AnswerForm("label", labels=("x", "y", "z"))
    assert problems(content, "p", form=renamed, answer_as="index0")[0].gold == "z"
    [several] = problems(parquet("labels", [[0, 2]], {"feature": {"names": MOODS}}), "p")
    assert (several.gold, several.form) == ("calm, sad", AnswerForm("set", labels=MOODS))


@pytest.mark.parametrize(
    ("labels", "fields", "gold"),
    [
        (("0", "1"), {"question": "Is it?", "label": 1}, "1"),
        (("N/A", "one"), {"label": "N/A"}, "N/A"),
        (("N/A", "one"), {"label": "One"}, "one"),
        (("007", "1,5"), {"label": "007"}, "007"),
        (("-1", "1"), {"label": -1}, "-1"),
        (MOODS, {"label": -1}, None),
        (MOODS, {"question": "Q?\nA) calm\nB) sad", "answer": "sad"}, "sad"),
        (MOODS, {"choices": ["sad", "calm"], "answer": "B"}, "calm"),
        (("A", "B"), {"choices": ["sad", "calm"], "answer": "calm"}, "B"),
    ],
)
def test_a_stated_label_stays_its_own_text(read, labels, fields, gold):
    assert read([{"question": "Q", **fields}], form=AnswerForm("label", labels=labels))[0][2] == gold


@pytest.mark.parametrize(
    ("gold", "answer_as", "message"),
    [
        ("glad", None, "line 1: the answer 'glad' is not one of: calm, cross, sad. Add it to --choices"),
        (1, None, "pass --answer-as index0"),
        (0, "index1", "out of range"),
        ("calm, sad", None, "--answer-type set"),
    ],
)
def test_gold_outside_the_choices_is_refused(read, gold, answer_as, message):
    with pytest.raises(MGVError, match=message):
        read([{"text": "T", "label": gold}], form=LABEL, answer_as=answer_as)


@pytest.mark.parametrize(("answer_as", "gold"), [("index0", "cross"), ("index1", "calm")])
def test_gold_may_index_the_choices(problems, answer_as, gold):
    [problem] = problems("text,label\nT,1\n", "p.csv", form=LABEL, answer_as=answer_as)
    assert (problem.gold, problem.form) == (gold, None)


@pytest.mark.parametrize("gold", ["CAC", ["w", "u", "w"], "C, A, C"])
def test_stated_parts_keep_the_order_of_their_options(read, gold):
    record = {"question": "Q", "choices": ["u", "v", "w"], "answer": gold}
    assert read([record], form=AnswerForm("parts"))[0][2] == "C, A, C"
    assert read([record], form=AnswerForm("set"))[0][2] == "A, C"


def test_the_order_of_scored_verdicts_says_nothing_of_the_gold(problems):
    read = problems(
        [{"input": "Q", "target_scores": {a: 1, b: 0}} for a, b in (("No", "Yes"), ("Yes", "No"))]
    )
    assert {each.form for each in read} == {AnswerForm("label", labels=("Yes", "No"))}


@pytest.mark.parametrize(
    ("field", "written", "golds"),
    [
        ("label", [-1, -1], [None, None]),
        ("label", [-1, -1, 1], ["-1", "-1", "1"]),
        ("answer", [-1], ["-1"]),
        ("answer", ["-1"] * 3, [None] * 3),
    ],
)
def test_minus_one_in_every_row_is_hidden_gold(read, doubts, field, written, golds):
    records = [{"question": "How good?", field: each} for each in written]
    assert [row[2] for row in read(records)] == golds
    assert ("hidden" in doubts(records)) == (golds[0] is None)
