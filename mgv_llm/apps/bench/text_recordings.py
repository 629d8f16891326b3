"""Files of recorded replies with their text: several models, each with attempts by several methods."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mgv_llm.answers import answer_kind
from mgv_llm.backends.text_replay import OUTPUT, Pools, RecordedReply
from mgv_llm.core.config import explain
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.records.problem import Problem, fault_of
from mgv_llm.data.datasets import json_lines
from mgv_llm.errors import MGVError

_VERDICTS = {"1": "yes", "0": "no"}


class _RecordedAttempt(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    model: str
    method: Literal["direct", "prose", "program"]
    text: str | None = None
    answer: str | None = None
    correct: bool | None = None
    tokens: int = Field(ge=0, lt=2**40)
    logprob: float | None = Field(None, allow_inf_nan=False)


class _RecordedRow(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: str | None = None
    question: str
    gold: str = Field(min_length=1)
    attempts: list[_RecordedAttempt]


@dataclass(frozen=True, slots=True)
class TextRecording:
    """One model's replies to one problem. Only the problem holds anything of the truth."""

    problem: Problem
    pools: Pools


def has_text(path: Path) -> bool:
    """Whether a file of recordings is in this format, and not in that of answers alone."""
    return "attempts" in next((row for _, row in json_lines(path)), {})


def read_text_recordings(path: Path) -> dict[str, list[TextRecording]]:
    """Each model's problems. A question that comes again is left out, since the store learns from it once."""
    found: dict[str, dict[str, TextRecording]] = defaultdict(dict)
    for line, fields in json_lines(path):
        try:
            row = _RecordedRow.model_validate(fields)
        except ValidationError as error:
            raise MGVError(f"{path}, line {line}: {explain(error)}") from None
        if fault := fault_of(Problem(row.question)):
            raise MGVError(f"{path}, line {line}: {fault}")
        for model in dict.fromkeys(each.model for each in row.attempts):
            found[model].setdefault(row.question, _recording(row, model, line))
    if not found:
        raise MGVError(f"{path} holds no recorded attempts")
    return {model: [*own.values()] for model, own in found.items()}


def of_model(recordings: dict[str, list[TextRecording]], model: str | None) -> list[TextRecording]:
    if model is None and len(recordings) == 1:
        return next(iter(recordings.values()))
    if model is None or model not in recordings:
        fault = "holds several models" if model is None else f"has no model '{model}'"
        raise MGVError(f"the recording {fault}; choose one with --model: {', '.join(recordings)}")
    return recordings[model]


def _recording(row: _RecordedRow, model: str, line: int) -> TextRecording:
    # Some sources write the answer to a yes-or-no question as 1 or 0.
    spelled = _VERDICTS if row.gold in _VERDICTS and answer_kind(row.question) == "yes_no" else {}
    pools: dict[str, list[RecordedReply]] = defaultdict(list)
    accepted: dict[str, None] = {}
    for attempt in row.attempts:
        if attempt.model == model:
            answer = spelled.get(attempt.answer or "", attempt.answer)
            logprob = None if attempt.logprob is None else min(attempt.logprob, 0.0)
            method = RECALL if attempt.method == "direct" else attempt.method
            pools[method].append(RecordedReply(_text(attempt, answer), attempt.tokens, logprob))
            # A source may accept more than its gold, such as a number within 4% of it.
            accepted |= {answer: None} if attempt.correct and answer else {}
    gold = spelled.get(row.gold, row.gold)
    aliases = tuple(each for each in accepted if each != gold)
    return TextRecording(Problem(row.question, gold, row.id or line, aliases), dict(pools))


def _text(attempt: _RecordedAttempt, answer: str | None) -> str:
    """A program comes with its recorded result, since it may need helpers that only its source had."""
    if attempt.method == "program":
        return f"```python\n{attempt.text or ''}\n```{OUTPUT}{answer or ''}"
    if attempt.text is None:
        return "" if answer is None else f"The answer is {answer}"
    return attempt.text
