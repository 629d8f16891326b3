"""The Generator: runs a strategy under given controls, and reads the answers."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from mgv_llm.answers import FoundAnswer, equality_for, read_answer, visible
from mgv_llm.core.config import Strategy
from mgv_llm.core.protocol.cut import Cut
from mgv_llm.core.protocol.requests import Request, Steps
from mgv_llm.core.protocol.scheduler import together
from mgv_llm.core.records.context import Context, can_run
from mgv_llm.core.records.extensions import blaming
from mgv_llm.core.records.policy import Fluency
from mgv_llm.core.records.result import RAN_OUT, Attempt, Controls, Feeling, Probe
from mgv_llm.core.records.signals import Signals
from mgv_llm.core.records.task import Task
from mgv_llm.digest import seed_of
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.generate.closing import Closing
from mgv_llm.generate.cutting import cut_for, cut_for_loops, cut_for_thought
from mgv_llm.generate.draft import Draft, answer_odds
from mgv_llm.generate.effort import Allowance, allowance_for, sampled
from mgv_llm.generate.probing import LIKELY, ThoughtWatch
from mgv_llm.generate.prompts import Shown, first_request
from mgv_llm.generate.unfinished import answer_before_cut
from mgv_llm.generate.writers import WRITERS
from mgv_llm.generate.writing import Solution, Writing

_ANSWER_TOKENS = 128
_AFTER_RUNNING_OUT = 2  # times the allowance


class Generator:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._drawn: Counter[str] = Counter()
        self._written: set[tuple[str, str]] = set()  # each strategy and text so far
        self._ran_out: set[str] = set()  # strategies that have needed more room than they had

    def run(
        self,
        name: str,
        controls: Controls,
        feeling: Feeling | None = None,
        *,
        cut: bool = False,
        request: Request | None = None,
        watch: Callable[[], ThoughtWatch] | None = None,
        rotation: int = 0,
    ) -> Steps[list[Attempt]]:
        """One attempt per sample. With `cut`, a failing one is cut short. `watch` gives each thought a rule.

        A baseline has no `feeling`.
        """
        context, shown = self._context, Shown.of(self._context, 0 if request else rotation)
        strategy, usual = context.config.strategies[name], context.config.generation.allowance
        thinks = context.abilities.thinks and strategy.think
        # A thought would be as long under any strategy.
        ran_out = name in self._ran_out or (thinks and any(map(context.thinks, self._ran_out)))
        controls = replace(controls, allowance=usual * (_AFTER_RUNNING_OUT if ran_out else 1))
        allowance = allowance_for(context, name, controls.allowance)
        request = replace(
            request or first_request(context, strategy, shown.task),
            max_tokens=allowance.first,
            # Some models do not think at all until they are given an effort.
            reasoning=(controls.reasoning or "medium") if context.thinks(name) else None,
            # Servers are slow to send the signals of a long thought, and the Monitor has its probes instead.
            needs_signals=not (feeling and context.thinks(name)),
        )
        if context.config.monitor.cut and feeling and thinks:
            request = replace(request, cut=cut_for_thought(allowance.most))
        elif context.config.monitor.cut and cut:
            fluency = context.policy.strategy.fluency.get(name, Fluency())
            request = replace(request, cut=cut_for(fluency, request.max_tokens, context.price))
        elif context.config.monitor.cut:
            request = replace(request, cut=cut_for_loops(thinks))
        if feeling:
            context.watch(feeling)
        context.watch((name, controls))
        # A user's writer may ask for anything, so that a probe's answer would mean nothing.
        watch = watch if thinks and context.abilities.continues and not strategy.writer else None
        closing = _closing_for(strategy, allowance)
        writings = [
            Writing(
                context, shown, self._drawn_at(name, controls, request), closing, allowance, watch and watch()
            )
            for _ in range(controls.samples)
        ]
        samples = [_unless_failed(self._attempt(name, controls, each)) for each in writings]
        outcomes = yield from together(samples)
        attempts = [outcome for outcome in outcomes if isinstance(outcome, Attempt)]
        for outcome in outcomes:
            # A filter may stop one sample and pass the others, which are paid for and still count.
            if isinstance(outcome, BackendError) and (outcome.passing or not (outcome.ending and attempts)):
                raise outcome
            if isinstance(outcome, OutOfBudget) and not attempts:
                raise outcome
        return attempts

    def _drawn_at(self, name: str, controls: Controls, request: Request) -> Request:
        if not controls.temperature:
            return request
        self._drawn[name] += 1
        seed = seed_of(self._context.seed, name, self._drawn[name])
        return sampled(self._context, request, controls.temperature, seed)

    def _attempt(self, name: str, controls: Controls, writing: Writing) -> Steps[Attempt]:
        solution, shown = (yield from self._written_by(name, writing)), writing.shown
        draft = replace(solution.draft, usage=writing.usage)
        is_repeat = (name, draft.text) in self._written
        self._written.add((name, draft.text))
        prose = "" if draft.finish == "cut" else visible(draft.text, draft.finish == "stop").strip()
        read = _reading(solution, shown.task, writing.request.cut)
        reading = shown.restored(read)
        probes = self._marked(writing.probes, reading.answer)
        odds = None if probes or solution.statement is not None else answer_odds(draft.tokens, read.answer)
        noticed = Signals(
            marked=reading.marked,
            repeat=is_repeat or None,
            closed=writing.closed,
            looped=writing.looped,
            answer_sureness=None if odds is None else math.asinh(odds),
            thought_odds=max((each.odds for each in probes if each.held), default=0.0) if probes else None,
        )
        attempt = Attempt(
            strategy=name,
            controls=controls,
            text=draft.text,
            answer=reading.answer,
            finish=draft.finish,
            tokens=draft.usage,
            working="" if shown.rotation else prose if solution.working is None else solution.working,
            form=self._context.config.strategies[name].form,
            signals=solution.signals.plus(draft.signals(self._context.thinks(name)), noticed),
            shading=draft.reply_shading,
            probes=probes,
            exit=writing.exit,
            rotation=shown.rotation,
        )
        if attempt.ran_out:
            self._ran_out.add(name)
            self._context.endings[RAN_OUT] += 1
        self._context.watch(attempt)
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

    def _marked(self, probes: Sequence[Probe], answer: str | None) -> tuple[Probe, ...]:
        """The probes, each with whether the attempt ended with its answer."""
        same = equality_for(self._context.task.question, self._context.task.answer_form)
        # To compare two formulas takes a while, so an unlikely answer counts only if it is spelled the same.
        held = {answer} | {
            x for x in {each.answer for each in probes if each.knowing >= LIKELY} if same(x, answer or "")
        }
        return tuple(replace(x, held=None if x.answer is None else x.answer in held) for x in probes)


def _reading(solution: Solution, task: Task, cut: Cut | None) -> FoundAnswer:
    draft = solution.draft
    if solution.statement is not None:
        return read_answer(solution.statement, task.question, task.answer_form)
    # A loop may follow an answer that was stated in full, but noise is never read.
    if draft.finish == "cut" and (cut is None or cut.collapsed(draft.logprobs)):
        return FoundAnswer(None, False)
    if draft.finish == "stop":
        found = read_answer(
            visible(draft.text[draft.answer_from :], True).strip(), task.question, task.answer_form
        )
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
