import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm.errors import MGVError

COLOURS = ["red", "green", "blue"]
EXPECTED = [(0, "Q\nA) red\nB) green\nC) blue", "B")]


def golds(read, *rows, field="answer"):
    return [
        row[2] for row in read([{"question": "Q", "choices": texts, field: gold} for texts, gold in rows])
    ]


@pytest.mark.parametrize(
    "fields",
    [
        {"options": COLOURS},
        {"options": ["A)red", "B)green", "C)blue"]},
        {"options": ["A)A)red", "B)B)green", "C)C)blue"]},
        {"options": ["(a) red", "(b) green", "(c) blue"]},
        {"options": {"A": "red", "B": "green", "C": "blue"}},
        {"choices": {"text": COLOURS, "label": ["A", "B", "C"]}},
        {"choices": {"text": COLOURS, "label": ["1", "2", "3"]}, "answer": "2"},
        {
            "question": {
                "stem": "Q",
                "choices": [{"text": t, "label": x} for t, x in zip(COLOURS, "ABC", strict=True)],
            }
        },
        {"options": [{"letter": x, "content": t} for t, x in zip(COLOURS, "ABC", strict=True)]},
        {"options": [{"Key": x, "Words": t} for x, t in enumerate(COLOURS, 1)], "answer": ["2"]},
        {"options": [{x: t} for t, x in zip(COLOURS, "ABC", strict=True)]},
        {"A": "red", "B": "green", "C": "blue", "D": ""},
        {"Option 1": "red", "Option 2": "green", "Option 3": "blue"},
        {"options": '["red", "green", "blue"]'},
        {"options": "['red', 'green', 'blue']"},
        {"options": "{1: 'red', 2: 'green', 3: 'blue'}", "answer": 2},
        {"options": "a ) red , b ) green , c ) blue"},
        {"options": "red | green | blue"},
        {"options": "A. red B. green C. blue"},
        {"options": "(A) red\n(B) green\n(C) blue"},
        {"Possible Answers": "A) red B) green C) blue"},
        {"opa": "red", "opb": "green", "opc": "blue"},
        {"answers": COLOURS, "answer": None, "label": "B"},
        {"ans0": "red", "ans1": "green", "ans2": "blue", "label": "B"},
        {"target_scores": {"red": 0, "green": "1", "blue": 0.5, "of another row": None}},
        {"mc1_targets": {"choices": COLOURS, "labels": [0, 1, 0]}, "mc2_targets": {"red": 1, "blue": 1}},
        {"multiple_choice_targets": COLOURS, "multiple_choice_scores": [0, 1, 0]},
        {"question": "Q\nA) red\nB) green\nC) blue", "answer": "green"},
        {"question": "Q\nA) red\nB) green\nC) blue", "options": COLOURS},
    ],
)
def test_every_shape_of_options_gives_the_same_problem(read, fields):
    assert read([{"question": "Q", "answer": "B", **fields}]) == EXPECTED


@pytest.mark.parametrize("gold", ["B", "b", "(B)", "B) green", "green", "Green", 1, "1", 1.0])
def test_gold_becomes_the_letter(read, gold):
    assert golds(read, (COLOURS, gold), (COLOURS, 0)) == ["B", "A"]


def test_ratios_are_not_labels(read):
    assert read([{"question": "Q", "options": ["a:b", "b:a"]}])[0][1] == "Q\nA) a:b\nB) b:a"


def test_the_operands_of_a_generated_question_are_not_options(read):
    assert read([{"question": "3 + 0?", "a": 3, "b": 0, "answer": 3}]) == [(0, "3 + 0?", "3")]


def test_a_later_row_shows_that_indexes_start_at_one(read):
    assert golds(read, (COLOURS, 1), (COLOURS, 3)) == ["A", "C"]


def test_other_rows_settle_index_against_value(read):
    assert golds(read, ([1, 2, 3], 2), (COLOURS, 0)) == ["C", "A"]
    assert golds(read, ([1, 2, 3], 2), ([10, 20, 30], 30)) == ["B", "C"]


def test_a_field_named_as_an_index_is_one(read):
    assert golds(read, ([1, 2, 3], 2), ([1, 2, 3], 0), field="answer_index") == ["C", "A"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([([1, 2, 3], 2)], "line 1: the answer '2' is ambiguous"),
        ([(COLOURS, 1), (COLOURS, 2)], "line 1: the answer '1' is ambiguous.*index0 or --answer-as index1"),
        ([(["B", "A"], "A")], "line 1: the answer 'A' is ambiguous"),
        ([(COLOURS, 0), (COLOURS, 3)], "line 2: the answer '3' is out of range"),
        ([(COLOURS, "E")], "line 1: the answer 'E' is not the letter, index or text"),
        ([("['red' 'green']", "A")], "cannot tell the options apart"),
        ([(list(range(27)), "A")], "limit is 26"),
    ],
)
def test_unclear_choices_are_refused(read, rows, message):
    with pytest.raises(MGVError, match=message):
        golds(read, *rows)


def test_a_number_beside_lettered_columns_is_not_assumed_to_count_from_zero(read):
    with pytest.raises(MGVError, match=r"line 2.*ambiguous"):
        read("question,A,B,C,answer\nQ,red,green,blue,1\n", "p.csv")


@given(st.lists(st.tuples(st.permutations(range(4)), st.integers(0, 3)), max_size=5))
def test_indexes_are_never_taken_for_values_once_one_row_shows_them(read, rows):
    assert golds(read, *rows, (COLOURS, 0)) == [*("ABCD"[index] for _, index in rows), "A"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("A. $x$ B. $y$", ["$x$", "$y$"]),
        (
            "A. $f(a) = 1$ B. $g (b) = 2$ C. Point D. D. Line A. ",
            ["$f(a) = 1$", "$g (b) = 2$", "Point", "D. Line A."],
        ),
        ("A) $(1, B) $ B) $(x + a) y$C) none", ["$(1, B) $", "$(x + a) y$", "none"]),
        ("A. $5 B. $6 C. $7", ["$5", "$6", "$7"]),
        ("A. Go to B. Stop.\nB. Wait.", ["Go to B. Stop.", "Wait."]),
        ("A.甲B.乙", ["甲", "乙"]),
    ],
)
def test_options_in_one_string(read, text, options):
    lines = read([{"question": "Q", "options": text}])[0][1].splitlines()
    assert [line[3:] for line in lines[1:]] == options


@pytest.mark.parametrize("gold", [["C", "A"], "AC", "A C", "A, C", ["red", "blue"], [0, 2]])
def test_several_options_at_once(read, gold):
    assert golds(read, (COLOURS, gold)) == ["A, C"]


def test_options_that_are_each_right(problems):
    [listed] = problems([{"question": "Q", "options": COLOURS, "answer": ["A", "C"]}], answer_as="any")
    [scored] = problems([{"question": "Q", "target_scores": {"red": 1, "green": 0, "blue": 1}}])
    assert (listed.gold, listed.aliases) == (scored.gold, scored.aliases) == ("A", ("C",))


@pytest.mark.parametrize(("form", "letter"), [("text", "A"), ("index1", "B"), ("index0", "C")])
def test_the_flag_settles_an_ambiguous_gold(read, form, letter):
    records = [{"question": "Q", "options": [2, 1, 0], "answer": 2}]
    with pytest.raises(MGVError, match=f"--answer-as {form}"):
        read(records)
    assert read(records, answer_as=form)[0][2] == letter


def test_named_options_and_none(read):
    record = {
        "question": "Q",
        "x": "red",
        "y": "green",
        "z": "blue",
        "choices": ["u", "v"],
        "answer": "green",
    }
    assert read([record], options_field="x, y,z") == EXPECTED
    assert read([record], options_field="none") == [(0, "Q", "green")]


def test_scores_for_yes_and_no_leave_the_answer_in_words(read):
    records = [
        {"input": text, "target_scores": {"No": 1, "Yes": 0}} for text in ("Is ice hot?", "Ice is hot.")
    ]
    assert read(records) == [(0, "Is ice hot?", "No"), (1, "Ice is hot.\nOptions:\n- Yes\n- No", "No")]


def test_more_scored_options_than_letters_make_an_open_question(read):
    scores = {f"town {number}": int(number == 29) for number in range(30)}
    assert read([{"input": "Q", "target_scores": scores}]) == [(0, "Q", "town 29")]


def test_a_hidden_label_is_no_gold(read):
    assert golds(read, (COLOURS, -1), field="label") == [None]


def test_an_option_that_repeats_the_right_one_is_right(problems):
    [problem] = problems([{"question": "Q", "choices": ["u", "v", "u"], "answer": "C"}])
    assert (problem.gold, problem.aliases) == ("C", ("A",))


@pytest.mark.parametrize(
    ("cells", "options", "gold"),
    [
        ("NaN,nan,B", "u v", "B"),
        ("NULL,NULL,v", "u v", "B"),
        ("w,N/A,A", "u v w N/A", "A"),
        ("w,NaN,D", "u v w NaN", "D"),
        ("w,NaN,NaN", "u v w NaN", "D"),
        ("NaN,NaN,NaN", "u v", None),
        ("NaN,x,A", "u v NaN x", "A"),
    ],
)
def test_trailing_missing_values_are_padding(problems, cells, options, gold):
    [problem] = problems(f"question,A,B,C,D,answer\nQ,u,v,{cells}\n", "p.csv")
    assert (problem.form.options, problem.gold) == (tuple(options.split()), gold)


def test_options_that_never_hold_the_gold_are_the_wrong_answers(problems):
    header = "question,correct_answer,option1,option2\n"
    read = problems(header + "One?,1,5,7\nTwo?,elm,eel,ant\n", "p.csv")
    assert [each.form.by_letter[each.gold] for each in read] == ["1", "elm"]
    assert [sorted(each.form.options) for each in read] == [["1", "5", "7"], ["ant", "eel", "elm"]]
    with pytest.raises(MGVError, match="line 2: the answer 'typo'"):
        problems(header + "One?,typo,u,v\nTwo?,eel,eel,ant\n", "p.csv")
