"""A result as a notebook shows it: the answer, and then the trace cycle by cycle."""

from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mgv_llm.core.records.result import Attempt, Cycle, Result


def as_html(result: "Result") -> str:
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
    cycles = "".join(map(_cycle, result.trace.cycles))
    return f"<div>{_block(result.question)}<p>{lines}</p><ol>{cycles}</ol></div>"


def _cycle(cycle: "Cycle") -> str:
    felt = f"Difficulty {cycle.feeling.difficulty:.2f}. " if cycle.feeling else ""
    lead = "No answer so far." if cycle.answer is None else f"{cycle.answer} leads at {cycle.confidence:.0%}."
    return f"<li>{escape(felt + cycle.why)}{''.join(map(_attempt, cycle.attempts))}{escape(lead)}</li>"


def _attempt(attempt: "Attempt") -> str:
    checks = "".join(f", {name} {score:.2f}" for name, score in attempt.checks.items())
    title = f"{attempt.strategy}: {attempt.answer or 'no answer'} ({attempt.tokens.generated} tokens{checks})"
    return f"<details><summary>{escape(title)}</summary>{_block(attempt.text)}</details>"


def _block(text: str) -> str:
    return f'<pre style="white-space: pre-wrap">{escape(text)}</pre>'
