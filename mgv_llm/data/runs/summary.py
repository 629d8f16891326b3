"""Running totals over results."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from statistics import fmean

from mgv_llm.backends.cost_cap import Account
from mgv_llm.backends.remote.meter import Meter
from mgv_llm.control.loops.state import OUT_OF_BUDGET, REFUSED
from mgv_llm.core.config import CostConfig
from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.context import cost_of, cost_of_result
from mgv_llm.core.records.exits import exits_of
from mgv_llm.core.records.result import NOT_ESCALATED, RAN_OUT, Attempt, Result
from mgv_llm.data.runs.cost import Forecast, bill, cost_of_row, figure, money, set_aside, spending
from mgv_llm.data.runs.doubts import is_in_doubt
from mgv_llm.data.runs.labels import Answered, WrongAnswers, draw_order
from mgv_llm.verify.quality import contradicts_confidence

_WIDTH = 89
_MOST_NAMED = 50
_WEIGHTS = CostConfig()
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
    """Calls that did not end well, with what would help."""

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


@dataclass(slots=True)
class Saving:
    """What escalating saved against asking the larger model everything, in the smaller one's tokens."""

    problems: int = 0
    escalated: int = 0
    owed: int = 0
    cost: float = 0.0
    larger_cost: float = 0.0
    model: str | None = None
    price_ratio: float = 1.0

    def add(self, result: Result) -> None:
        if share := result.larger:
            self.model, self.price_ratio = share.model, share.price_ratio
            self.problems += 1
            self.escalated += result.escalated
            self.owed += result.trace.stop == NOT_ESCALATED
            self.cost += cost_of_result(result, _WEIGHTS)
            self.larger_cost += share.price_ratio * cost_of(share.tokens, _WEIGHTS)

    def sentence(self) -> str | None:
        """None for a run without a larger model."""
        if not self.model:
            return None
        told = (
            f"{self.escalated:,} of {self.problems:,} ({self.escalated / self.problems:.0%}) to {self.model}."
        )
        if self.escalated and self.larger_cost:
            # The problems that went up stand in for the rest. They are the harder, so this is an estimate.
            share = self.cost / (self.larger_cost / self.escalated * self.problems)
            gap = f"{abs(1 - share):.0%}"
            change = "the same as" if gap == "0%" else f"{gap} {'less' if share < 1 else 'more'} than"
            told += f" At {self.price_ratio:.3g} times the price, "
            told += f"that cost about {change} asking it everything."
        if self.owed:
            told += f" It failed on {self.owed:,} more, which keep their first answer until you resume."
        return told


@dataclass(slots=True)
class Summary:
    counts: Counter[str] = field(default_factory=Counter)
    tokens: Tokens = field(default_factory=Tokens)
    starved: list[str] = field(default_factory=list)  # ids that the budget left unanswered
    first_error: str | None = None
    lapses: Counter[str] = field(default_factory=Counter)  # why calibration or a bound did not hold
    claims: list[tuple[float, bool]] = field(default_factory=list)  # calibrated confidence, and the truth
    endings: Endings = field(default_factory=Endings)
    saving: Saving = field(default_factory=Saving)
    prices: Prices | None = None
    cost: float = 0.0  # at those prices
    promise: str | None = None  # of --match
    labels: int = 0  # in the store
    answers: list[Answered] = field(default_factory=list)
    thoughts: list[Attempt] = field(default_factory=list)  # that were probed, without their text
    outlook: Forecast = field(default_factory=Forecast)

    def expect(self, ids: Iterable[object]) -> None:
        """Name the problems that are still to be solved, in the order in which they begin."""
        self.outlook = Forecast(ids)

    @property
    def has_forecast(self) -> bool:
        return self.outlook.is_ready

    def add(self, result: Result) -> None:
        self.tokens += result.tokens
        self.endings.add(result)
        self.saving.add(result)
        self.cost += (cost := cost_of_row(result, self.prices) if self.prices else 0.0)
        self.outlook.add(result.id, cost)
        self.thoughts += [
            replace(x, text="", working="", shading=()) for x in result.trace.attempts if x.probes
        ]
        if result.answer is not None:
            trace = result.trace
            self.answers.append(Answered(draw_order(result), trace.drawn, trace.right, result.confidence))
        self.counts.update(problems=1, attempts=result.attempts, calibrated=result.calibrated)
        self.counts.update(
            answered=result.answer is not None, withheld=result.abstained, failed=bool(result.error)
        )
        if result.correct is not None:
            self.counts.update(graded=1, right=result.correct)
            if not (result.correct or result.error):
                self.counts["omission" if result.answer is None else "commission"] += 1
        if result.proposed_confidence is not None:
            self.counts.update(checked=1, doubted=is_in_doubt(result))
        if result.trace.lapse:
            self.lapses[result.trace.lapse] += 1
        if result.calibrated and result.trace.right is not None and result.trace.answer is not None:
            self.claims.append((result.confidence, result.trace.right))
        if result.answer is None and result.trace.stop == OUT_OF_BUDGET.reason:
            self.starved.append(str(result.id))
        if result.error and not self.first_error:
            self.first_error = f"id {result.id}: {result.error}"

    def wrong_answers(self, targets: Sequence[float] = ()) -> WrongAnswers | None:
        return WrongAnswers.among(self.answers, targets)

    def progress(self, account: Account | None) -> str:
        """A line on a run that is going on: what it has cost, and once that can be told, what is to come."""
        parts = [f"{spending(account)} spent" if account else f"{self.tokens.generated:,} tokens generated"]
        if self.has_forecast:
            if account:
                total = self.outlook.total(account.cap.spent - account.cap.reserved)
                parts[0] += f", about {figure(total)} for all"
            parts.append(f"{timedelta(seconds=round(self.outlook.seconds_left))} left")
        if graded := self.counts["graded"]:
            parts.append(f"accuracy {self.counts['right'] / graded:.1%}")
        return "; ".join(parts)

    def report(
        self,
        seconds: float,
        meter: Meter | None = None,
        account: Account | None = None,
    ) -> str:
        """`meter` is the server's bill since the command began, which a resumed file's rows are not."""
        counts, tokens, prices, cost = self.counts, self.tokens, self.prices, self.cost
        problems = max(counts["problems"], 1)
        fates = f"{counts['answered']:,} answered, {counts['withheld']:,} withheld"
        lines = {"Problems": f"{counts['problems']:,} ({fates})"}
        if counts["graded"]:
            lines["Accuracy"] = (
                f"{counts['right'] / counts['graded']:.1%} ({counts['right']:,} of {counts['graded']:,})"
            )
            lines["Errors"] = (
                f"{counts['commission']:,} of commission (wrong), "
                f"{counts['omission']:,} of omission (no answer)"
            )
        if estimate := self.wrong_answers():
            lines["Wrong"] = _wrapped(estimate.sentence())
        if counts["checked"]:
            lines["Proposals"] = (
                f"{counts['doubted']:,} of {counts['checked']:,} in doubt (more likely wrong than right)"
            )
        lines["Tokens"] = (
            f"{tokens.generated:,} generated ({tokens.generated / problems:,.1f} a problem), "
            f"{tokens.prompt:,} prompt, of which {tokens.prompt_cached:,} cached"
        )
        if prices:
            lines["Cost"] = f"{money(cost, prices)} ({money(cost / problems, prices)} a problem)"
        if meter:
            lines["Billed"] = bill(meter, prices) + " (by the first model)" * bool(self.saving.model)
        if account:
            lines["Spent"] = _wrapped(
                f"{spending(account)} in all, with any earlier starts of this run.{set_aside(account)}"
            )
        if saving := self.saving.sentence():
            lines["Escalated"] = _wrapped(saving)
        if self.promise:
            lines["Match"] = _wrapped(self.promise)
        if exits := exits_of(self.thoughts).sentence():
            lines["Thoughts"] = _wrapped(exits)
        lines["Attempts"] = f"{counts['attempts'] / problems:.2f} a problem"
        lines["Confidence"] = _wrapped(self._confidence())
        lines["Time"] = f"{seconds:,.1f} s"
        if self.starved:
            more = f" and {len(self.starved) - _MOST_NAMED:,} more" if len(self.starved) > _MOST_NAMED else ""
            lines["Budget"] = (
                f"left {len(self.starved):,} unanswered: {', '.join(self.starved[:_MOST_NAMED])}{more}"
            )
        lines |= {each.name: _wrapped(f"{each.what} {each.advice}") for each in self.endings.findings()}
        if counts["failed"]:
            lines["Failed"] = f"{counts['failed']:,} with an error; the first is {self.first_error}"
        return "\n".join(f"{name:<11}{value}" for name, value in lines.items())

    def _confidence(self) -> str:
        counts = self.counts
        told = f"calibrated on {counts['calibrated']:,} of {counts['problems']:,}"
        if contradicts_confidence(self.claims):
            said, found = (fmean(column) for column in zip(*self.claims, strict=True))
            return (
                f"not calibrated for these problems: {len(self.claims):,} answers were called calibrated at "
                f"{said:.0%} on average, and {found:.0%} of them were right."
            )
        if self.lapses:
            ((reason, count),) = self.lapses.most_common(1)
            return f"{told}. What the labels showed does not hold for {count:,}: {reason}."
        if counts["calibrated"] or not counts["answered"]:
            return told
        if self.labels or counts["graded"]:
            return f"{told}. 'mgv knowledge show' says whether the labels so far are enough."
        return (
            f"{told}. It cannot see a mistake that the model makes alike in every attempt. Ten true "
            "answers would show whether there are many, and correct it: mgv feedback RESULTS --ask 10."
        )


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False).replace("\n", "\n" + " " * 11)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
