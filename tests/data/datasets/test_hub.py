"""`load_dataset` takes a folder named like a repository for it, so the real loader runs on local layouts."""

import shutil
from pathlib import Path

import datasets
import httpx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml

from mgv_llm.answers import AnswerForm
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets import read_problems
from mgv_llm.errors import MGVError

CHOICES = {"text": ["red", "blue"], "label": ["A", "B"]}
# The source, then its repository, subset and split, a record in its layout, and the problem that gives.
LAYOUTS = [
    (
        "gsm8k",
        ("openai/gsm8k", "main", "test"),
        {"question": "Q", "answer": "1+1=<<1+1=2>>2\n#### 2"},
        Problem("Q", "2", 0),
    ),
    (
        "MATH-500",
        ("HuggingFaceH4/MATH-500", "default", "test"),
        {
            "problem": "Q",
            "solution": "Halve it.",
            "answer": "12",
            "level": 1,
            "unique_id": "t/1.json",
        },
        Problem("Q", "12", "t/1.json"),
    ),
    (
        "svamp",
        ("ChilleD/SVAMP", "default", "test"),
        {"ID": "chal-0", "Body": "B.", "Question": "Q", "Answer": "2", "question_concat": "B. Q"},
        Problem("B. Q", "2", "chal-0"),
    ),
    (
        "aqua:validation",
        ("deepmind/aqua_rat", "raw", "validation"),
        {"question": "Q", "options": ["A)1", "B)2"], "rationale": "Add.", "correct": "B"},
        Problem("Q\nA) 1\nB) 2", "B", 0, form=AnswerForm("option", options=("1", "2"))),
    ),
    (
        "aime",
        ("HuggingFaceH4/aime_2024", "default", "train"),
        {"id": 60, "problem": "Q", "solution": "Count.", "answer": "204"},
        Problem("Q", "204", 60),
    ),
    (
        "arc",
        ("allenai/ai2_arc", "ARC-Challenge", "test"),
        {"id": "x1", "question": "Q", "choices": CHOICES, "answerKey": "B"},
        Problem("Q\nA) red\nB) blue", "B", "x1", form=AnswerForm("option", options=("red", "blue"))),
    ),
    (
        "bbh:snarks",
        ("lukaemon/bbh", "snarks", "test"),
        {"input": "Q\nOptions:\n(A) red\n(B) blue", "target": "(B)"},
        Problem("Q\nOptions:\n(A) red\n(B) blue", "B", 0),
    ),
    ("hf:me/mine:hard:extra", ("me/mine", "hard", "extra"), {"question": "Q"}, Problem("Q", None, 0)),
]


@pytest.fixture(autouse=True)
def offline_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(datasets.config, "HF_DATASETS_CACHE", tmp_path / "cache")
    monkeypatch.setattr(datasets.config, "HF_HUB_OFFLINE", True)


def write_repository(repository, subset, **splits):
    folder = Path(repository, subset)
    folder.mkdir(parents=True)
    for split, record in splits.items():
        pq.write_table(pa.Table.from_pylist([record]), folder / f"{split}-00000-of-00001.parquet")
    files = [{"split": split, "path": f"{subset}/{split}-*"} for split in splits]
    card = yaml.safe_dump({"configs": [{"config_name": subset, "data_files": files}]})
    Path(repository, "README.md").write_text(f"---\n{card}---\n")


@pytest.mark.parametrize(("source", "place", "record", "problem"), LAYOUTS, ids=[row[0] for row in LAYOUTS])
def test_each_name_loads_its_layout(source, place, record, problem):
    repository, subset, split = place
    write_repository(repository, subset, **{split: record})
    assert list(read_problems(source)) == [problem]


def test_splits_and_subsets():
    write_repository("me/mine", "main", train={"question": "Train?"}, test={"question": "Test?"})
    assert next(read_problems("hf:me/mine")).question == "Test?"
    assert next(read_problems("hf:me/mine:train")).question == "Train?"
    with pytest.raises(MGVError, match=r"no split 'dev'.*train, test"):
        list(read_problems("hf:me/mine:dev"))
    with pytest.raises(MGVError, match=r"'other'.*main"):
        list(read_problems("hf:me/mine:other"))


def test_a_cached_dataset_loads_offline():
    write_repository("openai/gsm8k", "main", test={"question": "Q"})
    list(read_problems("gsm8k"))
    shutil.rmtree("openai")
    Path("cache/gsm8k").rename("cache/openai___gsm8k")  # where a download would have put it
    assert list(read_problems("gsm8k")) == [Problem("Q", None, 0)]


def test_with_no_network_it_says_what_to_do(monkeypatch):
    def unreachable(*args, **kwargs):
        raise httpx.ConnectError("no route")

    monkeypatch.setattr(httpx, "head", unreachable)
    monkeypatch.setattr(datasets.config, "HF_HUB_OFFLINE", False)
    with pytest.raises(MGVError, match=r"openai/gsm8k is not in the local cache.*unreachable.*file's path"):
        list(read_problems("gsm8k"))
    assert not datasets.config.HF_HUB_OFFLINE


@pytest.mark.parametrize(
    ("source", "message"),
    [("bbh", "bbh:date_understanding"), ("hf:mine", "hf:owner/name"), ("svamp", "offline mode is on")],
)
def test_refusals_name_the_cause(source, message):
    with pytest.raises(MGVError, match=message):
        list(read_problems(source))
