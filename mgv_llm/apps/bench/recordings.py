"""Files of recorded replies: several models, each with attempts by several methods."""

import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, ValidationError

from mgv_llm.answers import answer_kind
from mgv_llm.backends.replay import OUTPUT, Pools, RecordedProbe, RecordedReply, boxed
from mgv_llm.core.config import explain
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.config.thinking import THINKING
from mgv_llm.core.records.problem import Problem, fault_of
from mgv_llm.data.datasets import json_lines
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

METHODS = {
    "direct": RECALL,
    "program": "program",
    "prose": "prose",
    "thought": THINKING,
}  # a file's, and ours
UNNAMED = "recorded"  # the model of a file of answers alone
_VERDICTS = {"1": "yes", "0": "no"}
_NO_ANSWER = (None, "", "None", "unextractable")
_LETTERS = str.maketrans("0123456789", "ghijklmnop")
_Count = Annotated[int, Field(ge=0, lt=2**40)]


class _Answered(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    answer: str | None = None
    correct: bool | None = None


class _Probe(_Answered):
    at: Annotated[int, Field(gt=0)]
    logprobs: list[FiniteFloat] = []
    answer_tokens: _Count | None = None
    entropies: list[FiniteFloat] | None = None
    thought_entropy: FiniteFloat | None = None
    ends_thought: bool | None = None


class _Attempt(_Answered):
    model: str
    method: Literal["direct", "prose", "program", "thought"]
    text: str | None = None
    tokens: _Count
    logprob: FiniteFloat | None = None
    letters: dict[str, Annotated[float, Field(ge=0)]] | None = None
    finished: bool = True
    probes: list[_Probe] = []


class _Row(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: str | None = None
    question: str | None = None
    gold: str = Field(min_length=1)
    attempts: list[_Attempt]


class _Samples(BaseModel):
    """A row of answers alone. Its other fields summarise samples not yet drawn, and are not read."""

    gold_answer: Annotated[str, Field(min_length=1)] | int | float
    all_answers: Annotated[list[tuple[Any, Annotated[float, Field(ge=0, lt=2**40)]]], Field(min_length=1)]


@dataclass(frozen=True, slots=True)
class Recording:
    """One model's replies to one problem. Only the problem holds anything of the truth."""

    problem: Problem
    pools: Pools


def read_recordings(path: Path) -> dict[str, list[Recording]]:
    """Each model's problems. A question that comes again is left out, since the store learns from it once."""
    found: dict[str, dict[str, Recording]] = defaultdict(dict)
    for line, fields in json_lines(path):
        try:
            row = _Row.model_validate(fields if "attempts" in fields else _converted(_Samples(**fields)))
        except ValidationError as error:
            raise MGVError(f"{path}, line {line}: {explain(error)}") from None
        # A stand-in for missing text is of one length and has no numbers, so it holds no cue.
        question = digest(line).translate(_LETTERS) if row.question is None else row.question
        if fault := fault_of(Problem(question)):
            raise MGVError(f"{path}, line {line}: {fault}")
        for model in dict.fromkeys(each.model for each in row.attempts):
            found[model].setdefault(question, _recording(row, question, model, line))
    if not found:
        raise MGVError(f"{path} holds no recorded attempts")
    return {model: [*own.values()] for model, own in found.items()}


def of_model(recordings: dict[str, list[Recording]], model: str | None) -> list[Recording]:
    if model is None and len(recordings) == 1:
        return next(iter(recordings.values()))
    if model is None or model not in recordings:
        fault = "holds several models" if model is None else f"has no model '{model}'"
        raise MGVError(f"the recording {fault}; choose one with --model: {', '.join(recordings)}")
    return recordings[model]


def _converted(row: _Samples) -> dict[str, Any]:
    """Such answers are already normalised, so each becomes a number that stands for its text."""

    def code(answer: object) -> str | None:
        return None if answer in _NO_ANSWER else str(int(digest(str(answer).strip())[:10], 16))

    samples = ({"answer": code(answer), "tokens": int(tokens)} for answer, tokens in row.all_answers)
    attempts = [each | {"model": UNNAMED, "method": "thought"} for each in samples]
    return {"gold": code(row.gold_answer), "attempts": attempts}


def _recording(row: _Row, question: str, model: str, line: int) -> Recording:
    # Some sources write the answer to a yes-or-no question as 1 or 0.
    spelled = _VERDICTS if row.gold in _VERDICTS and answer_kind(question) == "yes_no" else {}
    pools: dict[str, list[RecordedReply]] = defaultdict(list)
    accepted: dict[str, None] = {}
    for attempt in (each for each in row.attempts if each.model == model):
        pools[METHODS[attempt.method]].append(
            _reply(attempt, spelled.get(attempt.answer or "", attempt.answer))
        )
        # A source may accept more than its gold, such as a number within 4% of it.
        right = (each.answer for each in (attempt, *attempt.probes) if each.correct and each.answer)
        accepted |= {spelled.get(answer, answer): None for answer in right}
    gold = spelled.get(row.gold, row.gold)
    aliases = tuple(each for each in accepted if each != gold)
    return Recording(Problem(question, gold, row.id or line, aliases), dict(pools))


def _reply(attempt: _Attempt, answer: str | None) -> RecordedReply:
    if (
        attempt.method == "program"
    ):  # its result is recorded, since it may need helpers that only its source had
        text = f"```python\n{attempt.text or ''}\n```{OUTPUT}{answer or ''}"
    elif attempt.method == "thought":
        text = boxed(answer)
    else:
        text = (
            attempt.text if attempt.text is not None else "" if answer is None else f"The answer is {answer}"
        )
    letters, logprob = attempt.letters or {}, attempt.logprob
    if logprob is None and (chance := letters.get(answer or "")):
        logprob = math.log(chance)
    entropy = -sum(p * math.log(min(p, 1)) for p in letters.values() if p) if letters else None
    probes = sorted(map(_probe, attempt.probes), key=lambda each: each.at)
    logprob = None if logprob is None else min(logprob, 0.0)
    return RecordedReply(text, attempt.tokens, logprob, entropy, attempt.finished, probes)


def _probe(probe: _Probe) -> RecordedProbe:
    count = probe.answer_tokens or len(probe.logprobs)
    return RecordedProbe(
        probe.at,
        probe.answer,
        [min(logprob, 0.0) for logprob in probe.logprobs[:count]],
        count,
        sum(probe.entropies[:count]) if probe.entropies else None,
        probe.thought_entropy,
        probe.ends_thought,
        max(count, len(probe.logprobs)),
    )
