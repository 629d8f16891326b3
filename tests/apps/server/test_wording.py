import json

import pytest
from pydantic import BaseModel

from mgv_llm.apps.server.conversation import Conversation, Turn
from mgv_llm.apps.server.wording import (
    USUAL,
    AnswerLine,
    best_attempt,
    form_asked,
    json_form,
    worded,
    working_of,
)
from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.result import Attempt, Controls, Cycle, Trace

QUESTION = "What is 5 times 8?"
WORKING = "5 * 8 = 40. The answer is 40."


def talk(*texts, system=""):
    turns = [Turn(("user", "assistant")[at % 2], text) for at, text in enumerate(texts)]
    return Conversation.of([Turn("system", system), *turns], "messages")


@pytest.mark.parametrize(
    ("request_", "line"),
    [
        (
            'The last line of your response should be of the form "ANSWER: $ANSWER" (without quotes).',
            "ANSWER: 40",
        ),
        ("Use the following format: 'Answer: $LETTER' where LETTER is one of ABCD.", "Answer: 40"),
        ("The last line should be of the form Answer: $Answer (without quotes).", "Answer: 40"),
        ('End with "ANSWER: <number>". You do not need to use a \\boxed command.', "ANSWER: 40"),
        ("End with a line `ANSWER: 12`.", "ANSWER: 40"),
        ("Finish with a last line ANSWER: 12", "ANSWER: 40"),
        ("End your reply with ANSWER: followed by the number.", "ANSWER: 40"),
        ("Put the result on a new line that starts with 'FINAL:'.", "FINAL: 40"),
        ("The last line must be exactly ANSWER: N", "ANSWER: 40"),
        ("Finish with Final answer: X", "Final answer: 40"),
        ("Use this format:\nTOTAL: [number]", "TOTAL: 40"),
        ("End with **Answer:** <value>", "**Answer:** 40"),
        ('Finish your answer with "the answer is (X)".', "the answer is (40)"),
        (
            'Format your response as follows: "The correct answer is (insert answer here)"',
            "The correct answer is 40",
        ),
        ('Give the final answer in the format of "Answer:".', "Answer: 40"),
        ('Output the final answer after "####".', "#### 40"),
        ("Write the final answer after ####.", "#### 40"),
        ("End with #### <number>", "#### 40"),
        ("Put the answer between <answer> and </answer>.", "<answer>40</answer>"),
        ("Give it in <final_answer> tags.", "<final_answer>40</final_answer>"),
        ('End in the format "[[X]]".', "[[40]]"),
        ("Put your final answer within \\boxed{}.", "The answer is $\\boxed{40}$."),
        (
            "Always conclude with:\n\nSo the final answer is: $\\boxed{answer}$. Done.",
            "So the final answer is: $\\boxed{40}$. Done.",
        ),
        ("Put your answer in **bold**.", "The answer is **40**."),
        ("Think, then on the last line write only the number.", "40"),
    ],
)
def test_the_last_line_is_the_one_asked_for(request_, line):
    for conversation in (
        talk(f"{QUESTION} {request_}"),
        talk(f"{request_}\n\n{QUESTION}"),
        talk(QUESTION, system=request_),
    ):
        assert worded(WORKING, "40", form_asked(conversation)) == f"5 * 8 = 40.\n\n{line}"


@pytest.mark.parametrize(
    ("request_", "whole"),
    [
        ("Reply with only the number.", "40"),
        ("Answer with a single integer.", "40"),
        ("Just the number, please.", "40"),
        ("No explanation.", "40"),
        ("The entire content of your response should be of the format 'ANSWER: $LETTER'.", "ANSWER: 40"),
        ('Start your reply with "Result: X", then explain.', "Result: 40\n\n5 * 8 = 40."),
    ],
)
def test_the_working_goes_where_it_is_wanted_if_anywhere(request_, whole):
    assert worded(WORKING, "40", form_asked(talk(f"{QUESTION} {request_}"))) == whole


@pytest.mark.parametrize(
    "question",
    [
        "Only the number 7 is odd. At the end of the day, how many are even?",
        "Complete this line: 2, 4, 6, ...",
        "Give your answer in the form a/b. What is 1/2 + 1/4?",
        "A line is named 'X'. The first line is a header. How many lines are there?",
        "A JSON file has 3 keys and gains 2. How many has it?",
        "Question: What is 5 times 8?\nAnswer:",
    ],
)
def test_a_problems_own_words_are_not_taken_for_a_form(question):
    assert form_asked(talk(question)) == USUAL


def test_no_public_problem_is_taken_to_ask_for_a_form(shared):
    for name in ("gsm8k_test", "aqua", "amc23", "bbh_sample"):
        rows = map(json.loads, (shared / "data" / f"{name}.jsonl").read_text(encoding="utf-8").splitlines())
        assert [row["question"] for row in rows if form_asked(talk(row["question"])) != USUAL] == []


@pytest.mark.parametrize(
    ("example", "answer", "ending"),
    [
        ("2 + 2 = 4\n#### 4", "40", "\n\n#### 40"),
        ("The solution is 4. So the answer is (C).", "B", "\n\nSo the answer is (B)."),
        ("It holds. So the answer is Yes.", "no", "\n\nSo the answer is No."),
        ("It costs little. The answer is $4.", "40", "Thus.\n\nThe answer is 40."),
        (
            "Final Answer: The final answer is $4$. I hope it is correct.",
            "40",
            "is $40$. I hope it is correct.",
        ),
    ],
)
def test_examples_set_the_form_in_one_text_or_as_turns(example, answer, ending):
    in_text = talk(f"Question: One?\nAnswer: {example}\n\nQuestion: Two?\nAnswer:")
    for conversation in (in_text, talk("One?", example, "Two?")):
        assert worded("Thus.", answer, form_asked(conversation)).endswith(ending)


def test_bare_examples_get_a_bare_answer_but_small_talk_does_not():
    assert (
        worded(WORKING, "Lima", form_asked(talk("France?", "Paris", "Chad?", "N'Djamena", "Peru?"))) == "Lima"
    )
    assert form_asked(talk("I have 3.", "Noted", "Add 4.")) == USUAL


def test_a_form_that_the_model_kept_is_not_given_twice():
    form = AnswerLine("ANSWER: ")
    for working in (
        "So 40.\nANSWER: 40",
        "So 40.\nANSWER: 40\nThe answer is $\\boxed{40}$.",
        "So 40.\n**ANSWER: $40**",
    ):
        assert worded(working, "40", form).split() == ["So", "40.", "ANSWER:", "40"]
    boxed = "She has $\\boxed{40}$ pens."
    assert worded(boxed, "40", form_asked(talk("Use \\boxed{}."))) == boxed


@pytest.mark.parametrize(
    ("stops", "text"),
    [
        (["Q:"], "It is 2.5 a day.\nThe answer is 40."),
        (["."], "The answer is 40"),
        (["answer"], "40"),
    ],
)
def test_the_working_gives_way_to_a_stop_string(stops, text):
    assert worded("It is 2.5 a day. Add Q: 40.", "40", USUAL, stops) == text


def test_prose_is_preferred_and_a_program_is_fenced():
    def attempt(answer, working, form, group):
        return Attempt("any", Controls(), f"{working}\n40", answer, "stop", Tokens(), working, form, group)

    code, wrong = attempt("40", "print(5 * 8)", "code", 0), attempt("13", "Add them.", "text", 1)

    def shown(*attempts):
        return working_of(best_attempt(Trace(cycles=(Cycle(None, "", attempts, "40", 1),), answer="40")))

    assert shown(code, wrong, attempt("40.0", "Multiply them.", "text", 0)) == "Multiply them."
    assert worded(shown(wrong, code), "40", USUAL).endswith(
        "```python\nprint(5 * 8)\n```\n\nThe answer is 40."
    )
    assert worded(shown(code), "40", USUAL, ["print"]) == "The answer is 40."


@pytest.mark.parametrize(
    ("request_", "expected"),
    [
        ("Reply in JSON.", {"answer": 40}),
        (
            'Respond as JSON: {"reasoning": "...", "answer": "<value>"}',
            {"reasoning": "Multiply.", "answer": "40"},
        ),
        ('Return a JSON object with the keys "steps" and "result".', {"steps": "Multiply.", "result": 40}),
        ('Answer like {"answer": 12}.', {"answer": 40}),
    ],
)
def test_json_that_is_asked_for_in_words(request_, expected):
    assert json.loads(form_asked(talk(f"{QUESTION} {request_}")).write("Multiply.", "40")) == expected


@pytest.mark.parametrize(
    ("field", "answer", "value"),
    [
        ({"type": "number"}, "1/4", 0.25),
        ({"type": "integer"}, "2.5", None),
        ({"type": "boolean"}, "no", False),
        ({"type": "string", "enum": ["Yes", "No"]}, "yes", "Yes"),
        ({}, "007", "007"),
    ],
)
def test_an_answer_takes_the_type_of_its_field(field, answer, value):
    written = json_form({"properties": {"x": field}}, talk(QUESTION)).write("", answer)
    assert (written and json.loads(written)["x"]) == value


def test_a_served_reply_keeps_the_form_and_its_confidence(serve):
    class Solution(BaseModel):
        steps: list[str]
        final_answer: int

    served = serve(lambda request: "5 * 8 = 40.\nANSWER: 40")
    reply = served.ask(f"{QUESTION} End with a last line `ANSWER: <number>`.", "single")
    assert reply.choices[0].message.content == "5 * 8 = 40.\nANSWER: 40"
    asked = {
        "model": "single",
        "messages": [{"role": "user", "content": QUESTION}],
        "response_format": Solution,
    }
    reply = served.client.chat.completions.parse(**asked)
    assert reply.choices[0].message.parsed == Solution(steps=["5 * 8 = 40.", "ANSWER: 40"], final_answer=40)
    assert reply.mgv["confidence"] > 0
    (withheld,) = serve(max_risk=0.1).client.chat.completions.parse(**asked).choices
    assert (withheld.message.parsed, withheld.message.refusal) == (
        None,
        "I am not confident enough to answer.",
    )


@pytest.mark.parametrize(
    ("restated", "content"), [("Arr, 40, matey", "Arr, 40, matey"), ("Arr, 41", WORKING)]
)
def test_a_form_that_is_not_understood_is_left_to_the_model_if_it_keeps_the_answer(serve, restated, content):
    served = serve(lambda request: restated if "checked: 40" in request.prompt.system else WORKING)
    reply = served.ask(f"{QUESTION} Format your answer as a pirate would.", "single")
    assert (reply.choices[0].message.content, reply.mgv["answer"]) == (content, "40")
    assert reply.usage.completion_tokens == sum(each.usage.generated for each in served.backend.replies)


def test_a_larger_models_reply_is_shown_although_it_is_never_an_example():
    attempt = Attempt("larger:big", Controls(), "<think>Hm.</think> 5 * 8 = 40.", "40", "stop", Tokens())
    assert working_of(attempt) == "5 * 8 = 40."
