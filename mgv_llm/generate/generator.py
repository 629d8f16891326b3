"""The Generator: runs a strategy under given controls, and reads the answers."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

from mgv_llm.answers import FoundAnswer, read_answer, visible
from mgv_llm.core.config import Strategy
from mgv_llm.core.protocol.requests import Request, Steps
from mgv_llm.core.protocol.scheduler import together
from mgv_llm.core.records.context import Context, can_run
from mgv_llm.core.records.extensions import blaming
from mgv_llm.core.records.policy import Fluency
from mgv_llm.core.records.result import RAN_OUT, REPEAT, Attempt, Controls, Feeling
from mgv_llm.core.records.step import Generated, Generating, Monitored
from mgv_llm.core.records.task import Task
from mgv_llm.digest import seed_of
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.generate.allowance import Allowance, allowance_for
from mgv_llm.generate.closing import Closing
from mgv_llm.generate.cutting import cut_for, cut_for_thought
from mgv_llm.generate.draft import Draft, answer_odds
from mgv_llm.generate.effort import reasoning_for
from mgv_llm.generate.prompts import first_request
from mgv_llm.generate.sampling import sampled
from mgv_llm.generate.unfinished import answer_before_cut
from mgv_llm.generate.writers import WRITERS
from mgv_llm.generate.writing import Solution, Writing

_ANSWER_TOKENS = 128


class Generator:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._drawn: Counter[str] = Counter()
        # By strategy, each text so far and the start of it that a later sample must not share.
        self._written: dict[str, dict[str, str]] = defaultdict(dict)
        self._ran_out: set[str] = set()  # strategies that have needed more room than they had

    def request(self, name: str, allowance: float = 1.0) -> Request:
        request = first_request(self._context, self._context.config.strategies[name])
        return replace(request, max_tokens=allowance_for(self._context, name, allowance).first)

    def run(
        self,
        name: str,
        controls: Controls,
        feeling: Feeling | None = None,
        *,
        cut: bool = False,
        request: Request | None = None,
    ) -> Steps[list[Attempt]]:
        """One attempt per sample. With `cut`, a failing one is cut short.

        Without the Monitor's `feeling`, as under a baseline, samples are plain draws, which may repeat.
        """
        context = self._context
        strategy = context.config.strategies[name]
        thinks = context.abilities.thinks and context.abilities.prompted and strategy.think
        monitored = feeling if context.config.monitor.enabled and context.abilities.prompted else None
        multiples = context.config.generation.allowances
        if not feeling:
            controls = replace(controls, allowance=max(multiples) if name in self._ran_out else multiples[0])
        elif thinks and any(context.config.strategies[each].think for each in self._ran_out):
            controls = replace(controls, allowance=max(multiples))  # it would be as long under any strategy
        allowance = allowance_for(context, name, controls.allowance)
        request = replace(request or first_request(context, strategy), max_tokens=allowance.first)
        if context.config.monitor.cut and thinks and feeling:
            request = replace(request, cut=cut_for_thought(allowance.most))
        elif context.config.monitor.cut and cut:
            request = replace(request, cut=cut_for(self._fluency(name), request.max_tokens, context.price))
        if feeling and context.abilities.prompted:
            request = replace(
                request, avoid=tuple(self._written[name].values()) if controls.temperature else ()
            )
        if monitored and context.abilities.thinks:
            request = replace(request, reasoning=reasoning_for(monitored))
        elif thinks:  # some models do not think at all until they are given an effort
            request = replace(request, reasoning="medium")
        if feeling:
            context.watch(Monitored(feeling))
        context.watch(Generating(name, controls))
        samples = [
            _unless_failed(self._attempt(name, controls, request, allowance, bool(feeling)))
            for _ in range(controls.samples)
        ]
        outcomes = yield from together(samples)
        attempts = [outcome for outcome in outcomes if isinstance(outcome, Attempt)]
        for outcome in outcomes:
            # A filter may stop one sample and pass the others, which are paid for and still count.
            if isinstance(outcome, BackendError) and (outcome.passing or not (outcome.ending and attempts)):
                raise outcome
            if isinstance(outcome, OutOfBudget) and not attempts:
                raise outcome
        return attempts

    def _attempt(
        self, name: str, controls: Controls, request: Request, allowance: Allowance, fresh: bool
    ) -> Steps[Attempt]:
        strategy = self._context.config.strategies[name]
        if controls.temperature:
            self._drawn[name] += 1
            seed = seed_of(self._context.seed, name, self._drawn[name])
            request = sampled(self._context, request, controls.temperature, seed)
        writing = Writing(
            self._context, request, self._fluency(name), _closing_for(strategy, allowance), allowance
        )
        solution = yield from self._written_by(name, writing)
        draft, signals = replace(solution.draft, usage=writing.usage), writing.signals | solution.signals
        if fresh and self._context.abilities.prompted:
            signals = signals | ({REPEAT: 1.0} if draft.text in self._written[name] else {})
            if start := (writing.first or draft).telling_start():
                self._written[name][draft.text] = request.prompt.opening + start
        prose = "" if draft.finish == "cut" else visible(draft.text).strip()
        reading = _reading(solution, self._context.task)
        signals = {**draft.signals(), **signals, "marked": float(reading.marked)}
        if solution.statement is None and (odds := answer_odds(draft.tokens, reading.answer)) is not None:
            signals["answer_sureness"] = math.asinh(odds)
        attempt = Attempt(
            strategy=name,
            controls=controls,
            text=draft.text,
            answer=reading.answer,
            finish=draft.finish,
            tokens=draft.usage,
            working=prose if solution.working is None else solution.working,
            form=strategy.form,
            signals={signal: round(value, 4) for signal, value in signals.items()},
            shading=draft.shading,
        )
        if attempt.ran_out:
            self._ran_out.add(name)
            self._context.endings[RAN_OUT] += 1
        self._context.watch(Generated(attempt))
        return attempt

    def _written_by(self, name: str, writing: Writing) -> Steps[Solution]:
        strategy = self._context.config.strategies[name]
        if not strategy.writer:
            kind = strategy.kind if can_run(strategy, self._context.abilities) else "text"
            return (yield from WRITERS[kind](writing))
        with blaming("strategy", name):
            solution = yield from strategy.writer(writing)
            if not (isinstance(solution, Solution) and isinstance(solution.draft, Draft)):
                raise TypeError("a writer must return Solution(draft), with a draft from writing.write()")
        return solution

    def _fluency(self, name: str) -> Fluency:
        return self._context.policy.strategy.fluency.get(name, Fluency())


def _reading(solution: Solution, task: Task) -> FoundAnswer:
    draft = solution.draft
    if solution.statement is not None:
        return read_answer(solution.statement, task.question, task.answer_form)
    if draft.finish == "cut":
        return FoundAnswer(None, False)
    if draft.finish == "stop":
        found = read_answer(visible(draft.text[draft.answer_from :]).strip(), task.question, task.answer_form)
        if found.marked or not draft.answer_from:
            return found
        earlier = answer_before_cut(visible(draft.text), task)
        return earlier if earlier.marked else found
    return answer_before_cut(visible(draft.text), task)


def _closing_for(strategy: Strategy, allowance: Allowance) -> Closing:
    """Prose only restates what a thought found, so the answer is enough. Any other form is needed whole."""
    if strategy.form == "text" and not strategy.writer:
        return Closing(min(allowance.reply, _ANSWER_TOKENS), states_answer=True)
    return Closing(allowance.reply, is_program=strategy.form == "code")


def _unless_failed(steps: Steps[Attempt]) -> Steps[Attempt | BackendError | OutOfBudget]:
    """One sample's failure must wait for the others, whose tokens are reserved and still to be counted."""
    try:
        return (yield from steps)
    except (BackendError, OutOfBudget) as failure:
        return failure
