"""Running totals over results."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta
from statistics import fmean

from mgv_llm.backends.cost_cap import Account
from mgv_llm.backends.remote.meter import Meter
from mgv_llm.control.loops import BASELINES
from mgv_llm.control.loops.state import OUT_OF_BUDGET, REFUSED
from mgv_llm.core.config import CostConfig
from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.context import cost_of, cost_of_result
from mgv_llm.core.records.exits import exits_of
from mgv_llm.core.records.result import NOT_ESCALATED, RAN_OUT, Attempt, Result
from mgv_llm.data.runs.cost import Forecast, bill, cost_of_row, figure, money, set_aside, spending
from mgv_llm.data.runs.doubts import is_in_doubt
from mgv_llm.data.runs.labels import Answered, WrongAnswers
from mgv_llm.verify.quality import contradicts_confidence

_WIDTH = 89
_MOST_NAMED = 50
_WEIGHTS = CostConfig()
_Lines = Iterator[tuple[str, str]]  # each with its title
# For each way in which a call may end badly: what that means, and what would help.
_ENDINGS = {
    RAN_OUT: "ran out of tokens before the reply had ended. Raise generation.thinking_tokens or the "
    "strategy's max_tokens, or else --budget or the model's context if that was the limit.",
    "filtered": "stopped by a content filter. "
    "Reword those questions, or change the provider's filter settings.",
    "refused": "declined by the model or the server. Reword those questions, or use another model. "
    "If a row's error says that its prompt is too long, give the server a larger context.",
    "truncated": "the server dropped part of the prompt. "
    "Give it a larger context; for Ollama, set OLLAMA_CONTEXT_LENGTH.",
    "corrupted": "the model's numbers overflowed. "
    "Run the same command again, and serve the model in another dtype if it recurs.",
    "overloaded": "the server had no room for the call. "
    "Lower server.concurrency or give the server a larger context, and run the same command again.",
}
_UNKNOWN = "ended in a way that is not known to be clean. See the rows' error or trace.why."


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
        part = self.escalated / self.problems
        told = f"{self.escalated:,} of {self.problems:,} ({part:.0%}) to {self.model}."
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
    prices: Prices | None = None
    forecast: Forecast = field(default_factory=Forecast)
    promise: str | None = None  # of --match
    has_labels: bool = False  # the store does
    counts: Counter[str] = field(default_factory=Counter)
    tokens: Tokens = field(default_factory=Tokens)
    cost: float = 0.0  # at those prices
    saving: Saving = field(default_factory=Saving)
    starved: list[str] = field(default_factory=list)  # ids that the budget left unanswered
    errors: list[str] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)  # why a row kept an earlier answer when a call failed
    bad_calls: dict[str, list[int]] = field(default_factory=dict)  # how many in each problem, by their ending
    lapses: Counter[str] = field(default_factory=Counter)  # why calibration or a bound did not hold
    claims: list[tuple[float, bool]] = field(default_factory=list)  # calibrated confidence, and the truth
    answers: list[Answered] = field(default_factory=list)
    thoughts: list[Attempt] = field(default_factory=list)  # that were probed, without their text

    @property
    def has_forecast(self) -> bool:
        return self.forecast.is_ready

    def add(self, result: Result) -> None:
        trace, counts = result.trace, self.counts
        self.tokens += result.tokens
        self.cost += (cost := cost_of_row(result, self.prices))
        self.forecast.add(result.id, cost)
        self.saving.add(result)
        self.thoughts += [replace(x, text="", working="", shading=()) for x in trace.attempts if x.probes]
        counts.update(problems=1, attempts=result.attempts, calibrated=result.calibrated)
        counts.update(answered=result.answer is not None, withheld=result.abstained)
        counts.update(baseline=result.controller in BASELINES)
        if result.answer is not None:
            self.answers.append(Answered.of(result))
        elif trace.stop == OUT_OF_BUDGET.reason:
            self.starved.append(str(result.id))
        if result.correct is not None:
            counts.update(graded=1, right=result.correct)
            if not (result.correct or result.error):
                counts["omission" if result.answer is None else "commission"] += 1
        if result.proposed_confidence is not None:
            counts.update(checked=1, doubted=is_in_doubt(result))
        if trace.lapse:
            self.lapses[trace.lapse] += 1
        if result.calibrated and trace.right is not None and trace.answer is not None:
            self.claims.append((result.confidence, trace.right))
        if result.error:
            counts["failed"] += 1
            self.errors.append(f"id {result.id}: {result.error}")
        if trace.stop == REFUSED:
            self.unfinished.append(f"id {result.id}: {trace.why}")
        # Rows of earlier releases have no count, but their attempts show it.
        ran_out = Counter({RAN_OUT: sum(each.ran_out for each in trace.attempts)})
        for ending, calls in (Counter(trace.endings) | ran_out).items():
            self.bad_calls.setdefault(ending, []).append(calls)

    def endings(self) -> _Lines:
        """A title and advice for each way in which calls did not end well, the commonest first."""
        for name, calls in sorted(self.bad_calls.items(), key=lambda each: -sum(each[1])):
            title, noun = ("Cut", "attempt") if name == RAN_OUT else (name.capitalize(), "call")
            count = f"{_counted(sum(calls), noun)} in {_counted(len(calls), 'problem')}"
            yield title, f"{count}: {_ENDINGS.get(name, _UNKNOWN)}"
        if rows := self.unfinished:
            what = f"{_counted(len(rows), 'problem')} kept an earlier answer when a later call failed."
            yield "Unfinished", f"{what} Check the rows whose trace.stop is {REFUSED}, such as {rows[0]}"

    def progress(self, account: Account | None) -> str:
        """A line on a run that is going on: what it has cost, and once that can be told, what is to come."""
        parts = [f"{spending(account)} spent" if account else f"{self.tokens.generated:,} tokens generated"]
        if self.has_forecast:
            if account:
                total = self.forecast.total(account.cap.spent - account.cap.reserved)
                parts[0] += f", about {figure(total)} for all"
            parts.append(f"{timedelta(seconds=round(self.forecast.seconds_left))} left")
        if graded := self.counts["graded"]:
            parts.append(f"accuracy {self.counts['right'] / graded:.1%}")
        return "; ".join(parts)

    def report(self, seconds: float, meter: Meter | None = None, account: Account | None = None) -> str:
        """`meter` is the server's bill since the command began, which a resumed file's rows are not."""
        return "\n".join(f"{title:<11}{text}" for title, text in self._lines(seconds, meter, account) if text)

    def _lines(self, seconds: float, meter: Meter | None, account: Account | None) -> _Lines:
        counts, tokens, prices = self.counts, self.tokens, self.prices
        problems, right = max(counts["problems"], 1), counts["right"]
        fates = f"{counts['answered']:,} answered, {counts['withheld']:,} withheld"
        yield "Problems", f"{counts['problems']:,} ({fates})"
        if graded := counts["graded"]:
            yield "Accuracy", f"{right / graded:.1%} ({right:,} of {graded:,})"
            wrong, missing = counts["commission"], counts["omission"]
            yield "Errors", f"{wrong:,} of commission (wrong), {missing:,} of omission (no answer)"
        if estimate := WrongAnswers.among(self.answers):
            yield "Wrong", _wrapped(estimate.sentence())
        if checked := counts["checked"]:
            yield "Proposals", f"{counts['doubted']:,} of {checked:,} in doubt (more likely wrong than right)"
        generated = f"{tokens.generated:,} generated ({tokens.generated / problems:,.1f} a problem)"
        yield "Tokens", f"{generated}, {tokens.prompt:,} prompt, of which {tokens.prompt_cached:,} cached"
        if prices:
            yield "Cost", f"{money(self.cost, prices)} ({money(self.cost / problems, prices)} a problem)"
        if meter:
            yield "Billed", bill(meter, prices) + " (by the first model)" * bool(self.saving.model)
        if account:
            spent = f"{spending(account)} in all, with any earlier starts of this run."
            yield "Spent", _wrapped(spent + set_aside(account))
        yield "Escalated", _wrapped(self.saving.sentence())
        yield "Match", _wrapped(self.promise)
        yield "Thoughts", _wrapped(exits_of(self.thoughts).sentence())
        yield "Attempts", f"{counts['attempts'] / problems:.2f} a problem"
        yield "Confidence", _wrapped(self._confidence())
        yield "Time", f"{seconds:,.1f} s"
        if ids := self.starved:
            more = f" and {len(ids) - _MOST_NAMED:,} more" if len(ids) > _MOST_NAMED else ""
            yield "Budget", f"left {len(ids):,} unanswered: {', '.join(ids[:_MOST_NAMED])}{more}"
        yield from ((title, _wrapped(text)) for title, text in self.endings())
        if self.errors:
            yield "Failed", f"{len(self.errors):,} with an error; the first is {self.errors[0]}"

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
        if counts["calibrated"] or not counts["answered"] or counts["baseline"]:  # no label calibrates one
            return told
        if self.has_labels or counts["graded"]:
            return f"{told}. 'mgv knowledge show' says whether the labels so far are enough."
        return (
            f"{told}. It cannot see a mistake that the model makes alike in every attempt. Ten true "
            "answers would show whether there are many, and correct it: mgv feedback RESULTS --ask 10."
        )


def _wrapped(text: str | None) -> str:
    return textwrap.fill(text or "", _WIDTH, break_on_hyphens=False).replace("\n", "\n" + " " * 11)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
