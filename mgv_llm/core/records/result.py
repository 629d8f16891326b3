"""What solving a problem yields. A result is also what the store learns from."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from mgv_llm.answers import AnswerForm, visible
from mgv_llm.core.config import explain
from mgv_llm.core.config.strategy import WorkingForm
from mgv_llm.core.protocol.requests import Finish, Reasoning, Tokens
from mgv_llm.core.rational.regression import log_odds
from mgv_llm.core.records.extensions import USER
from mgv_llm.core.records.signals import Finite, Signals, StoredSignals
from mgv_llm.core.records.task import Form
from mgv_llm.errors import MGVError


def _to_format_4(row: dict[str, Any]) -> dict[str, Any]:
    """Earlier formats call an attempt that ran out "cut" in a trace's endings. All else is only added."""
    match row:
        case {"trace": {"endings": {"cut": count, **others}} as trace}:
            return {**row, "trace": {**trace, "endings": {**others, RAN_OUT: count}}}
    return row


# UPGRADES[n] turns a row of format n + 1 into the next. A change of format appends one.
UPGRADES: list[Callable[[dict[str, Any]], dict[str, Any]]] = [
    dict,  # 2 only adds: attempts whose form is "code", and `aliases`
    dict,  # 3 only adds: the trace's fields from `glance` on, and the result's from `escalated` on
    _to_format_4,
]
RAN_OUT = "ran_out"  # in a trace's endings: an attempt that needed more tokens than it had
# Why a problem ended: it went to the larger model, it did so in an audit, or that model failed on it.
ESCALATED, AUDITED, NOT_ESCALATED = "escalated", "audited", "not_escalated"
PASS_MARK = 0.5  # a check that scores below this has failed
_LEAST_ODDS, _MOST_ODDS = -4.0, 10.0  # one probe proves only so much, however sure it is
# Why the Monitor ends a thought: its answer is sure, it bears out an earlier thought, or it seems hopeless.
Exit = Literal["sure", "confirms", "gave_up"]


@dataclass(frozen=True, slots=True)
class Controls:
    """How hard one round tries."""

    temperature: float = 0.0
    allowance: float = 1.0  # a multiple of the strategy's token limit
    samples: int = 1
    reasoning: Reasoning | None = None  # how long to think, where a thought cannot be paused


@dataclass(frozen=True, slots=True)
class Feeling:
    """The Monitor's reading before a round."""

    difficulty: float
    fok_plus: float
    fok_minus: float
    diagnosis: str
    mode: Literal["feel", "assess"]

    @property
    def knowing(self) -> float:
        """The share of the evidence that is for knowing."""
        return self.fok_plus / (self.fok_plus + self.fok_minus)


@dataclass(frozen=True, slots=True)
class Probe:
    """The answer that a paused thought would give, and what the Monitor made of it."""

    at: int  # tokens of thought so far
    answer: str | None
    probability: float | None = None  # of the answer's tokens
    entropy: float | None = None  # their sum, in nats
    thought_entropy: float | None = None  # of the thought since the last pause, in nats a token
    closes: bool | None = None  # whether the model would end its thought after summing up with this answer
    knowing: float = 0.0  # the counter for knowing, from 0 to 1
    against: float = 0.0  # the counter against
    threshold: float = 1.0  # the `knowing` that ends a thought, as it stood in the store
    verdict: Exit | None = None  # a thought that went on in spite of this was left to finish, as a check
    held: bool | None = None  # whether the thought ended with this answer

    @property
    def odds(self) -> float:
        """The log-odds of its answer: the mean of what its probability and its entropy each imply."""
        if self.probability is None:
            return 0.0
        by_probability = log_odds(math.log(max(self.probability, 1e-9)))
        odds = by_probability if self.entropy is None else (by_probability + log_odds(-self.entropy)) / 2
        return min(max(odds, _LEAST_ODDS), _MOST_ODDS)


@dataclass(frozen=True, slots=True)
class Attempt:
    """One solution, and what was found out about it."""

    strategy: str
    controls: Controls
    text: str
    answer: str | None
    finish: Finish
    tokens: Tokens
    working: str = ""  # the part worth showing as an example; empty when there is none
    form: WorkingForm = "text"
    group: int | None = None  # attempts with equal answers share it
    signals: StoredSignals = field(default_factory=Signals)
    checks: Finite[float] = field(default_factory=dict)  # 0 to 1; one that did not apply is absent
    shading: tuple[tuple[int, float | None], ...] = ()  # (characters, entropy) along the text
    right: bool | None = None
    probes: tuple[Probe, ...] = ()
    exit: Exit | None = None  # None where it had no thought, or the model ended its thought itself
    overturns: bool | None = None  # of a deeper look at an answer that would have stood: whether it differs
    rotation: int = 0  # the places by which the options were moved round for it; its text has those letters

    @property
    def was_checked(self) -> bool:
        """Whether its thought could have been ended early, and was left to finish."""
        return not self.exit and any(each.verdict for each in self.probes)

    @property
    def is_objected_to(self) -> bool:
        """Whether one of the user's checks has failed it."""
        return any(score < PASS_MARK for name, score in self.checks.items() if name.startswith(USER))

    @property
    def ran_out(self) -> bool:
        """Whether it needed more tokens than it was allowed. More would not have helped a loop."""
        return self.finish == "length" if self.signals.looped is None else not self.signals.looped


@dataclass(frozen=True, slots=True)
class Episode:
    """One problem's attempts so far. Only a graded episode says which of them were right."""

    form: Form
    cues: Mapping[str, float]
    attempts: Sequence[Attempt]  # the glance first, if there was one
    graded: bool = False


@dataclass(frozen=True, slots=True)
class Cycle:
    """One round of Monitor, Generate, Verify, and the answer that led after it."""

    feeling: Feeling | None
    why: str
    attempts: tuple[Attempt, ...]
    answer: str | None
    confidence: float
    quantities: Finite[float | str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Trace:
    """What was monitored, chosen and checked."""

    cues: Finite[float] = field(default_factory=dict)
    cycles: tuple[Cycle, ...] = ()
    stop: str = "error"  # the reason's name
    why: str = ""
    answer: str | None = None  # as it was before any withholding
    right: bool | None = None  # of that answer
    explored: bool = False
    lesson: str | None = None  # the pool that a label would put it in; see knowledge/pools.py
    risk_threshold: float | None = None
    retry: bool = False  # the error may not happen again
    glance: Attempt | None = None  # unless it was given as the answer at once, and so is the only attempt
    kind: str | None = None  # of task
    lapse: str | None = None  # why calibration, or a bound on risk, does not hold for this problem
    run: str | None = None  # under a bound on risk, the problems that were solved together share this
    drawn: bool = False  # it was drawn at random to be labelled
    form: AnswerForm | None = None  # of the answer, where it was stated
    task: str | None = None  # the name of the instructions and form that the user stated for the run
    endings: dict[str, int] = field(default_factory=dict)  # how many calls ended badly, by the way they did
    feedback: bool = False  # the gold came from `mgv feedback`, and not from the input
    instructions: str = ""  # as the user stated them for the run
    descriptions: dict[str, str] = field(default_factory=dict)  # of the labels, likewise

    @property
    def attempts(self) -> list[Attempt]:
        return [attempt for cycle in self.cycles for attempt in cycle.attempts]

    @property
    def witnesses(self) -> list[Attempt]:
        """The glance, if there was one, and the attempts."""
        return [self.glance, *self.attempts] if self.glance else self.attempts

    @property
    def agreeing(self) -> list[Attempt]:
        """The attempts that gave the answer, in any spelling."""
        groups = {each.group for each in self.witnesses if each.answer == self.answer} - {None}
        return [each for each in self.attempts if each.group in groups]

    @property
    def solving(self) -> Attempt | None:
        """The fullest attempt that reached the answer, ended cleanly and passed its checks."""
        return max(filter(_is_sound, self.agreeing), key=_fullness, default=None)


def _is_sound(attempt: Attempt) -> bool:
    is_flawed = attempt.signals.slip or attempt.signals.closed or attempt.is_objected_to
    return attempt.finish == "stop" and not (is_flawed or attempt.rotation)


def _fullness(attempt: Attempt) -> tuple[bool, bool, bool]:
    has_whole_thought = attempt.signals.closed is not None and not attempt.exit
    has_working = attempt.exit != "confirms" and not attempt.signals.glance
    return has_whole_thought, has_working, attempt.form == "text"


@dataclass(frozen=True, slots=True)
class LargerShare:
    """The larger model's part in a result, which may be none."""

    model: str
    tokens: Tokens  # a part of the result's own
    price_ratio: float
    cost: float | None = None  # in money, where it has prices


@dataclass(frozen=True, slots=True)
class Result:
    """The answer to one problem, with P(it is correct) and the tokens it took."""

    id: str | int | None
    question: str
    answer: str | None
    confidence: float
    calibrated: bool
    abstained: bool
    correct: bool | None
    difficulty: float
    strategy: str | None
    attempts: int
    tokens: Tokens
    gold: str | None
    model: str
    controller: str
    episode: str
    trace: Trace
    error: str | None = None
    aliases: tuple[str, ...] = ()  # other right answers, beside `gold`
    escalated: bool = False  # the larger model made an attempt
    larger: LargerShare | None = None
    proposed: str | None = None  # the answer that was given to be checked
    proposed_confidence: float | None = None  # P(it is correct)
    columns: dict[str, Any] = field(default_factory=dict)  # the other columns of the user's row

    @property
    def solution(self) -> str | None:
        """A reply that works out the answer, without its thought. None if no attempt gave a sound one."""
        attempt = None if self.answer is None else self.trace.solving
        return visible(attempt.text).strip() or None if attempt else None

    @property
    def agreement(self) -> float | None:
        """The share of the attempts that gave the answer."""
        return round(len(self.trace.agreeing) / count, 4) if (count := len(self.trace.attempts)) else None

    @property
    def own_tokens(self) -> Tokens:
        """Those that did not go to a larger model."""
        return self.tokens - self.larger.tokens if self.larger else self.tokens

    def __repr__(self) -> str:
        shown: dict[str, object] = {"id": self.id, "error": self.error}
        if not self.error:
            shown |= {"answer": self.answer, "confidence": round(self.confidence, 3), "correct": self.correct}
        if self.proposed_confidence is not None:
            shown |= {"proposed": self.proposed, "proposed_confidence": round(self.proposed_confidence, 3)}
        parts = (
            f"{name}={value[:39] + '…' if isinstance(value, str) and len(value) > 40 else value!r}"
            for name, value in shown.items()
            if value is not None or name == "answer"
        )
        return f"Result({', '.join(parts)})"

    def _repr_html_(self) -> str:
        return _as_html(self)

    def to_dict(self) -> dict[str, Any]:
        """The row of a results file."""
        unset = {name for name in ("error", "aliases", "larger", "columns") if not getattr(self, name)}
        unset |= {"proposed", "proposed_confidence"} if self.proposed is None else set()
        row = _ADAPTER.dump_python(self, mode="json", exclude=unset)
        return {**row, "solution": self.solution, "agreement": self.agreement, "format": len(UPGRADES) + 1}


_ADAPTER = TypeAdapter(Result)


def parse_result(row: Mapping[str, Any] | str, place: str) -> Result:
    """A result from a row of any released format. `place` names the row in an error."""
    try:
        fields = json.loads(row) if isinstance(row, str) else dict(row)
    except (ValueError, RecursionError) as error:
        raise MGVError(f"{place} is damaged: {error}") from None
    version = fields.get("format") if isinstance(fields, dict) else None
    if not isinstance(version, int) or version < 1:
        raise MGVError(f"{place} is not an mgv result")
    if version > len(UPGRADES) + 1:
        raise MGVError(f"{place} has format {version}, from a newer release; upgrade mgv-llm to read it")
    for upgrade in UPGRADES[version - 1 :]:
        fields = upgrade(fields)
    try:
        return _ADAPTER.validate_python(fields)
    except ValidationError as error:
        raise MGVError(f"{place} is damaged: {explain(error)}") from None


def with_attempts(trace: Trace, change: Callable[[Attempt], Attempt]) -> Trace:
    cycles = (replace(cycle, attempts=tuple(map(change, cycle.attempts))) for cycle in trace.cycles)
    return replace(trace, cycles=tuple(cycles), glance=trace.glance and change(trace.glance))


def _as_html(result: Result) -> str:
    """A result as a notebook shows it: the answer, and then the trace cycle by cycle."""
    basis = "calibrated" if result.calibrated else "not calibrated"
    answer = "withheld" if result.abstained else "none" if result.answer is None else result.answer
    facts = {
        "Answer": None if result.error else f"{answer} ({result.confidence:.0%}, {basis})",
        "Proposed": None
        if result.proposed_confidence is None
        else f"{result.proposed} ({result.proposed_confidence:.0%})",
        "Gold": result.gold,
        "At a glance": result.trace.glance and result.trace.glance.answer,
        "Tokens": f"{result.tokens.generated:,} generated, {result.tokens.prompt:,} prompt",
        "Error" if result.error else "Stopped": result.error or result.trace.why,
    }
    lines = "<br>".join(f"<b>{name}:</b> {escape(text)}" for name, text in facts.items() if text)
    cycles = "".join(map(_cycle_html, result.trace.cycles))
    return f"<div>{_block(result.question)}<p>{lines}</p><ol>{cycles}</ol></div>"


def _cycle_html(cycle: Cycle) -> str:
    felt = f"Difficulty {cycle.feeling.difficulty:.2f}. " if cycle.feeling else ""
    lead = "No answer so far." if cycle.answer is None else f"{cycle.answer} leads at {cycle.confidence:.0%}."
    return f"<li>{escape(felt + cycle.why)}{''.join(map(_attempt_html, cycle.attempts))}{escape(lead)}</li>"


def _attempt_html(attempt: Attempt) -> str:
    checks = "".join(f", {name} {score:.2f}" for name, score in attempt.checks.items())
    title = f"{attempt.strategy}: {attempt.answer or 'no answer'} ({attempt.tokens.generated} tokens{checks})"
    return f"<details><summary>{escape(title)}</summary>{_block(attempt.text)}</details>"


def _block(text: str) -> str:
    return f'<pre style="white-space: pre-wrap">{escape(text)}</pre>'
