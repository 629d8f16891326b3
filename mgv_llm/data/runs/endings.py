"""Calls that did not end well, counted over results, with what would help."""

from collections import Counter
from dataclasses import dataclass, field

from mgv_llm.control.loops.state import REFUSED
from mgv_llm.core.records.result import RAN_OUT, Result

_ADVICE = {
    RAN_OUT: (
        "ran out of tokens before the reply had ended",
        "Raise generation.thinking_tokens or the strategy's max_tokens, or else --budget or the model's "
        "context if that was the limit.",
    ),
    "filtered": (
        "stopped by a content filter",
        "Reword those questions, or change the provider's filter settings.",
    ),
    "refused": (
        "declined by the model or the server",
        "Reword those questions, or use another model. If a row's error says that its prompt is too long, "
        "give the server a larger context.",
    ),
    "truncated": (
        "the server dropped part of the prompt",
        "Give it a larger context; for Ollama, set OLLAMA_CONTEXT_LENGTH.",
    ),
    "corrupted": (
        "the model's numbers overflowed",
        "Run the same command again, and serve the model in another dtype if it recurs.",
    ),
    "overloaded": (
        "the server had no room for the call",
        "Lower server.concurrency or give the server a larger context, and run the same command again.",
    ),
}
_UNKNOWN = ("ended in a way that is not known to be clean", "See the rows' error or trace.why.")


@dataclass(frozen=True, slots=True)
class Finding:
    name: str
    what: str
    advice: str


@dataclass(slots=True)
class Endings:
    calls: Counter[str] = field(default_factory=Counter)
    rows: Counter[str] = field(default_factory=Counter)
    unfinished: int = 0  # rows that kept an earlier answer when a call failed
    first_unfinished: str = ""

    def add(self, result: Result) -> None:
        trace = result.trace
        # Rows of earlier releases have no count, but their attempts show it.
        found = Counter(trace.endings) | Counter({RAN_OUT: sum(each.ran_out for each in trace.attempts)})
        self.calls += found
        self.rows.update(found.keys())
        if trace.stop == REFUSED:
            self.unfinished += 1
            self.first_unfinished = self.first_unfinished or f"id {result.id}: {trace.why}"

    def findings(self) -> list[Finding]:
        """One for each way of ending that occurred, the commonest first."""
        found = []
        for name, calls in self.calls.most_common():
            meaning, advice = _ADVICE.get(name, _UNKNOWN)
            count = _counted(calls, "attempt" if name == RAN_OUT else "call")
            what = f"{count} in {_counted(self.rows[name], 'problem')}: {meaning}."
            found.append(Finding(name.capitalize(), what, advice))
        if self.unfinished:
            what = f"{_counted(self.unfinished, 'problem')} kept an earlier answer when a later call failed."
            advice = f"Check those rows, whose trace.stop is {REFUSED}. The first is {self.first_unfinished}"
            found.append(Finding("Unfinished", what, advice))
        return found


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
