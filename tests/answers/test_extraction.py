import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgv_llm.answers import FoundAnswer, extract_answer, read_answer, to_number, visible

CHOICE = "How many legs have 3 ants?\nA) 12\nB) 18\nC) 24\nD) none of these"
COUNT = "Ana has 3 bags of 4 figs. How many figs has she?"
PIECES = [*"0123456789 \n.,-/${}()%=?AB", "\\boxed{", "\\frac", "####", "The answer is ", "Answer:", "e", "^"]


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        ("He owns 31 stamps, all told.", "31"),
        ("That makes $2,400.75.\n#### 2,400.75", "2400.75"),
        ("#### 9\n\nQuestion: A pond has 4 ducks. How many ducks?\n#### 4", "9"),
        ("#### 9\n\nA pond has 4 ducks. How many ducks?\n#### 4", "9"),
        ("2 + 7 = 9\nQ: What is 2 + 2?\nA: 4", "9"),
        ("Question: What is 2 + 7?\nAnswer: 9\nQuestion: And 1 + 1?\nAnswer: 2", "9"),
        ("Let me restate it.\nProblem: add 2 and 7.\nThe answer is 9.", "9"),
        ("<think>Perhaps #### 3.</think>\n#### 11", "11"),
        ("The answer is 3, maybe.</think>It is 11.", "11"),
        ("<think>I am at 40, and", None),
        ("<think>It is 40.</think>", None),
        (r"Thus \boxed{\dfrac{2}{3}}.", "2/3"),
        (r"\boxed{\frac{\sqrt{3}}{2}}", r"\frac{\sqrt{3}}{2}"),
        (r"\boxed{\boxed{14}}", "14"),
        (r"\boxed{12 \text{ cm}}", "12"),
        (r"\boxed{\{1, 2\}}", r"\{1, 2\}"),
        (r"\boxed{x = 4}", "4"),
        (r"So \boxed{2}. No, I slipped. It is \boxed{6}.", "6"),
        ("\\boxed{2}\nWait, how many were left?\nThe answer is 6.", "6"),
        (r"\boxed{6}. The answer is reasonable.", "6"),
        (r"The final answer is $2\sqrt{5}$. I hope it is correct.", r"2\sqrt{5}"),
        ("The answer is $(3, 4)$.", "(3, 4)"),
        ("The answer is **17** pears, split among 5 friends.", "17"),
        ("The answer is $5 for 2 pens and $3 more.", "5"),
        ("The answer is −12.", "-12"),
        ("The answer is -$12.50.", "-12.5"),
        ("The answer is 3 + 4 = 7.", "7"),
        ("The answer is 9 - 4 = 5 days, for 2 people.", "5"),
        ("The answer is 7 (3 + 4).", "7"),
        ("Given:\n- 6 figs, 2 eaten\nQuestion: How many are left?\nThe answer is 4.", "4"),
        ("The answer is 5/8.", "5/8"),
        ("The answer is 2 1/4 miles.", "9/4"),
        ("The answer is 2½.", "5/2"),
        ("The answer is 40%.", "40%"),
        ("The answer is 1.5e3.", "1500"),
        (r"The answer is 2.5 \times 10^{-2}.", "0.025"),
        ("The answer is 1.2 million.", "1200000"),
        ("The answer is twenty-one.", "21"),
        ("The answer is Oslo.", "Oslo"),
        ("The answer is Apollo 11.", "Apollo 11"),
        ("The answer is (C) 24.", "C"),
        ("The answer is no, as 3 < 4.", "no"),
        ("**Final Answer:** 64\nThat took 2 steps.", "64"),
        ("Answer: 3 bags hold 4 each. So there are 12.", "12"),
        ("#### 1. Add them\n2 + 3 = 5\n#### Conclusion\nThere are 5.", "5"),
        ("4 * 4 = 16\nA: 16", "16"),
        ("所以答案是２７。共3步。", "27"),
        ("It lasts 15-6 = 9 weeks.", "9"),
        ("See pages 15-16", "16"),
        (r"So $\boxed{2}$ and $\boxed{-5}$.", "2, -5"),
        (r"Put it in \boxed{}: it is \boxed{6}", "6"),
        (r"\boxed{5}. No, it is \boxed{1", None),
        ('{"steps": 3, "answer": 12, "confidence": 0.8}', "12"),
        ('{"answer": "12 figs", "confidence": 0.8}', "12"),
        ("***Answer***: 12\nThat took 2 steps.", "12"),
        ("[THINK]The answer is 3.[/THINK]It is 11.", "11"),
        ("<|channel|>analysis<|message|>The answer is 3.", None),
        ("analysisThe answer is 3.assistantfinalIt is 11.<|return|>", "11"),
        ("Die Antwort ist 1.250,5 Euro für 3 Tage.", "1250.5"),
        ("La respuesta es 70,000.", "70000"),
        ("Ответ: 12 500", "12500"),
        ("उत्तर: १८", "18"),
        ("答えは18個です。3袋あります。", "18"),
        ("This is beyond me.", None),
        ("", None),
    ],
)
def test_extracts(text, answer):
    assert extract_answer(text) == answer


@pytest.mark.parametrize(
    ("text", "question", "answer", "marked"),
    [
        ("A: 18", CHOICE, "B", True),
        ("The answer is C.", CHOICE, "C", True),
        (r"\boxed{\text{(C)}}", CHOICE, "C", True),
        ("B) 18, as each has 6.", CHOICE, "B", True),
        ("The answer is none of these.", CHOICE, "D", True),
        ("A single ant has 6, so they have 18", CHOICE, "B", False),
        ("The answer is 19.", CHOICE, None, False),
        ("The answer is 2.", "Pick one.\nA) 2\nB) 2.0\nC) 3", None, False),
        ("No, 9 is 3 times 3.", "Is 9 prime?", "no", True),
        ("Yes at first sight. The answer is no.", "Is 9 prime?", "no", True),
        ("Oslo", "What is the capital of Norway?", "Oslo", True),
        ("The capital of Norway is Oslo.", "What is the capital of Norway?", "Oslo", False),
        ("I do not know.", "What is the capital of Norway?", None, False),
        ("12", COUNT, "12", True),
        ("#### 12", COUNT, "12", True),
        ("She has 3 * 4 = 12 figs and then", COUNT, "12", False),
        ("She has many", COUNT, None, False),
    ],
)
def test_reads_in_the_light_of_the_question(text, question, answer, marked):
    assert read_answer(text, question) == FoundAnswer(answer, marked)


def test_a_later_part_of_the_question_is_not_invented():
    text = "Question 1: What is 2 + 3?\nThe answer is 5.\nQuestion 2: What is twice that?\nThe answer is 10."
    assert extract_answer(text, "What is 2 + 3? What is twice that?") == "10"
    assert extract_answer(text, "What is 2 + 3?") == "5"


@given(st.lists(st.sampled_from([*PIECES, *"[]<>'\"*:;", " or ", " and ", "May", "pm", " km"])).map("".join))
def test_any_text_can_be_read_for_any_kind_of_question(text):
    for question in (COUNT, "Who?", "When was it?", "What time?", "Is it?", "Sort: b a", "Which sign?", text):
        assert extract_answer(f"The answer is {text}", question) != ""
        assert extract_answer(text, question) != ""


def test_visible_drops_thinking():
    assert visible("<think>a</think>\nb") == "b"
    assert visible("a</think>b") == "b"
    assert visible("b<think>a") == ""
    assert visible("plain") == "plain"


@pytest.mark.parametrize(
    "piece", ["\\boxed{", "9", "1,", "{", "<think>", "Q:", "#### ", "The answer is ", " "]
)
def test_long_repetition_before_an_answer(piece):
    assert extract_answer(piece * 20_000 + "</think>" * (piece == "<think>") + "\n\\boxed{5}") == "5"


@given(st.integers(-(10**15), 10**15), st.sampled_from(["#### {:,}", "The answer is {}.", "\\boxed{{{}}}"]))
def test_a_stated_integer_is_read_back(number, form):
    assert to_number(extract_answer("First 3 + 4 = 7.\n" + form.format(number))) == number


@given(st.lists(st.sampled_from(PIECES)).map("".join) | st.text(st.characters(exclude_categories=["Cs"])))
def test_thinking_never_changes_the_answer(text):
    assert extract_answer(f"<think>{text}</think>It is 5.") == "5"
    assert extract_answer(f"<think>#### 6</think>{text}") == extract_answer(text)
    assert read_answer(text, CHOICE).answer in {None, *"ABCD"}


@pytest.mark.parametrize(
    "statement",
    ["THE ANSWER IS 7", "Final choice: 7", "A: 7", "#### 7", "\\boxed 7", "Jawabannya adalah 7", "Ответ: 7"],
)
def test_a_statement_is_found_after_lines_of_working(statement):
    text = f"First 3 + 4.\nThen nothing more.\n{statement}"
    assert read_answer(text, COUNT) == FoundAnswer("7", True)


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("<think>", "</think>"),
        ("[THINK]", "[/THINK]"),
        ("<|channel|>analysis<|message|>", "<|end|><|start|>assistant<|channel|>final<|message|>"),
        ("analysis", "assistantfinal"),
        ("<|channel>thought\n", "<channel|>"),
        ("<seed:think>", "</seed:think>"),
        ("<mm:think>", "</mm:think>"),
        ("<think>", "</think><response>"),
        ("<|START_THINKING|>", "<|END_THINKING|><|START_RESPONSE|>"),
        ("<|inner_prefix|>", "<|inner_suffix|>"),
        ("Here are my reasoning steps:\n", "[BEGIN FINAL RESPONSE]"),
    ],
)
def test_no_familys_thought_is_read_for_the_answer(start, end):
    thought = "Maybe the answer is 17. It quotes ◁/think▷, so the answer is 17."
    assert extract_answer(f"{start}{thought}{end}42") == extract_answer(f"{thought}{end}42") == "42"
    assert extract_answer(start + thought) is None


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        ("Hugo finished first.", "Hugo"),
        ("Ida was slower. So Hugo finished first.", "Hugo"),
        ("Ida came later, which means that Hugo Bell finished first.", "Hugo Bell"),
        ("Hugo ran fast. He finished first.", None),
        ("It is not clear from this. Either Ida or Hugo finished first.", None),
    ],
)
def test_a_sentence_that_echoes_a_who_question_gives_its_subject(reply, expected):
    assert extract_answer(reply, "Hugo beat Ida. Who finished first?") == expected


@pytest.mark.parametrize("stated", ["The answer is {}.", "\\boxed{{{}}}"])
def test_an_answer_past_the_limit_is_none_and_not_its_start(stated):
    assert (
        extract_answer("\\boxed{1}\n" + stated.format(", ".join(map(str, range(400)))), "List them.") is None
    )
    assert extract_answer("The answer is 5. " + "That is all there is to it. " * 50) == "5"
