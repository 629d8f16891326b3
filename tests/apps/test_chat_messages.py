import json
from pathlib import Path

import yaml

from mgv_llm.apps.chat import is_open_ended

MESSAGES = yaml.safe_load((Path(__file__).parent / "chat_messages.yaml").read_text(encoding="utf-8"))


def test_talk_and_requests_for_text_are_open_ended():
    assert [each for each in MESSAGES["open"] if not is_open_ended(each)] == []


def test_problems_are_not():
    assert [each for each in MESSAGES["problems"] if is_open_ended(each)] == []


def test_no_public_problem_is_taken_for_talk(shared):
    fields = {"gsm8k_test": "question", "mawps_dev": "input", "aqua": "question", "amc23": "problem"}
    for name, field in (fields | {"bbh_sample": "question"}).items():
        lines = (shared / "data" / f"{name}.jsonl").read_text(encoding="utf-8").splitlines()
        assert [each for line in lines if is_open_ended(each := json.loads(line)[field])] == []


def test_instructions_can_make_a_question_a_text_to_work_on():
    question = "How many legs do 3 cats have?"
    assert is_open_ended(question, "You translate everything into French.")
    assert not is_open_ended(question, "You are a tutor. Summarize your reasoning, then answer.")
    assert is_open_ended("Hello!", "Always end with 'ANSWER: <number>'.")


def test_a_long_message_is_judged_by_its_ends():
    filler = "The river ran on. " * 50_000
    assert is_open_ended(f"Summarise this.\n{filler}")
    assert not is_open_ended(f"{filler}\nWhat ran on?")
