import shutil

import pytest

from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.result import Attempt, Controls, Cycle, Feeling, Result, Trace
from mgv_llm.data.runs.results_file import row_text

QUIET = "gpu quic background-networking component-update sync"


def _result(
    question="q",
    tried=("4",),
    answer="4",
    gold="4",
    *,
    withheld=False,
    monitor=True,
    stop="not_worth_more",
    confidence=0.9,
    difficulty=0.7,
    tokens=10,
    error=None,
    quantities=None,
    **attempt,
):
    """A result whose attempts gave the answers `tried`, of which `answer` won."""
    fields = {"strategy": "steps", "text": "...", "finish": "stop", "tokens": Tokens(5), **attempt}
    attempts = tuple(Attempt(controls=Controls(), answer=each, **fields) for each in tried)
    feeling = Feeling(difficulty, 1.25, 0.5, "many_steps", "feel") if monitor else None
    cycle = Cycle(feeling, "It has the highest VOC.", attempts, answer, confidence, quantities or {})
    made = Result(
        id=question[:8],
        question=question,
        answer=None if withheld else answer,
        confidence=confidence,
        calibrated=False,
        abstained=withheld,
        correct=None,
        difficulty=difficulty,
        strategy=fields["strategy"] if tried else None,
        attempts=len(tried),
        tokens=Tokens(tokens, 100, 60),
        gold=None,
        model="model",
        controller="mgv",
        episode="episode",
        trace=Trace({"length": 1.0}, (cycle,), stop, "That was enough.", answer),
        error=error,
    )
    return made if gold is None else labelled(made, gold)


@pytest.fixture
def result():
    return _result


@pytest.fixture
def saved(tmp_path):
    def save(results, name="results.jsonl"):
        (tmp_path / name).write_text("".join(row_text(each, "run") for each in results))
        return tmp_path / name

    return save


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=[f"--disable-{x}" for x in QUIET.split()])
