import json
from dataclasses import replace
from pathlib import Path

import datasets
import pytest

from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.result import with_attempts
from mgv_llm.data.runs.results_file import read_results, row_text
from tests.commands import rows
from tests.fakes import sums

REPLY = "<think>Add them up.</think>So it is 3 + 5 = 8. The answer is 8."
QUESTION = sums(1)[0].question


@pytest.fixture
def result(mgv):
    mgv.script = lambda request: REPLY
    Path("p.jsonl").write_text(json.dumps({"question": QUESTION, "license": "MIT", "rejected": "no"}))
    mgv("run p.jsonl --out r.jsonl --controller single --instructions Add.")
    return replace(next(read_results("r.jsonl")), confidence=0.9, difficulty=0.3)


def save(*results):
    Path("r.jsonl").write_text("".join(row_text(replace(x, id=at), "run") for at, x in enumerate(results)))


def test_both_formats_load_as_datasets_with_the_task_and_the_users_columns(mgv, result):
    save(result)
    asked = {"role": "user", "content": f"Add.\n\n{QUESTION}"}
    for kind, column, turns in (
        ("messages", "messages", [asked, {"role": "assistant", "content": REPLY}]),
        ("prompts", "prompt", [asked]),
    ):
        mgv(f"export r.jsonl --as {kind} --out {kind}.jsonl")
        [example] = datasets.Dataset.from_json(f"{kind}.jsonl", cache_dir="cache")
        assert (example[column], example["answer"]) == (turns, "8")
        assert (example["license"], example["source_rejected"]) == ("MIT", "no")


def test_the_question_is_put_as_the_model_saw_it_with_the_labels_descriptions(mgv):
    mgv.script = lambda request: "The answer is late."
    Path("labels.txt").write_text("late: it came after its day\nlost: it never came\n")
    Path("p.txt").write_text("Why did it come on Friday?")
    mgv("run p.txt --out r.jsonl --controller single --choices @labels.txt")
    [example] = rows(mgv("export r.jsonl --min-confidence 0").out)
    asked = example["messages"][0]["content"]
    assert "- lost: it never came" in asked and asked in mgv.opened[0].requests[0].prompt.message


def test_what_is_cut_contradicted_unsure_or_out_of_range_is_left_out(mgv, result):
    def with_each(**changes):
        return replace(result, trace=with_attempts(result.trace, lambda attempt: replace(attempt, **changes)))

    cut = with_each(finish="length"), with_each(exit="sure")
    save(
        result, *cut, labelled(result, "9"), replace(result, confidence=0.4), replace(result, difficulty=0.8)
    )

    def ids(flags):
        return [row["id"] for row in rows(mgv(f"export r.jsonl {flags}").out)]

    assert ids("--as messages") == [0, 5]
    assert ids("--as prompts --min-confidence 0 --max-difficulty 0.5") == [0, 1, 2, 4]
    assert "no row to export; 5 had a confidence below" in mgv.refuses("export r.jsonl --min-confidence 0.99")


def test_only_an_earlier_export_is_overwritten(mgv, result):
    save(result)
    for _ in range(2):
        mgv("export r.jsonl --out train.jsonl")
    for name in ("r.jsonl", "p.jsonl"):
        assert "already holds something else" in mgv.refuses(f"export r.jsonl --out {name}")


def test_a_real_chat_template_takes_both_formats(mgv, result, hub_model):
    from transformers import AutoTokenizer

    tokenizer = AutoTokenizer.from_pretrained(hub_model("HuggingFaceTB/SmolLM2-135M-Instruct"))
    save(result)
    [solved], [asked] = (rows(mgv(f"export r.jsonl --as {kind}").out) for kind in ("messages", "prompts"))
    start = tokenizer.apply_chat_template(asked["prompt"], tokenize=False, add_generation_prompt=True)
    assert tokenizer.apply_chat_template(solved["messages"], tokenize=False) == f"{start}{REPLY}<|im_end|>\n"
