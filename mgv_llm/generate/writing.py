"""One attempt being written: what a strategy's writer is given, and what it returns."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mgv_llm.answers import format_number, visible
from mgv_llm.answers.arithmetic import NotArithmetic, evaluate, trailing_expression
from mgv_llm.core.protocol.cut import LOOP_EVERY, Cut
from mgv_llm.core.protocol.requests import Reply, Request, Steps, Tokens
from mgv_llm.core.protocol.stops import is_thinking
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.policy import Fluency
from mgv_llm.core.records.result import Exit, Probe
from mgv_llm.core.records.signals import Signals
from mgv_llm.digest import seed_of
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.generate.closing import Closing, close, ends_attempt, has_thought, is_unanswered
from mgv_llm.generate.draft import Draft
from mgv_llm.generate.effort import Allowance
from mgv_llm.generate.probing import CLOSE_THOUGHT, Pause, ThoughtWatch
from mgv_llm.generate.programs import FENCE
from mgv_llm.generate.prompts import Shown, follow_up
from mgv_llm.generate.unfinished import answer_before_cut, is_noise, repetition, whole_sentences

_MOST_CONTINUATIONS = 8
_IN_SHORT, _SHORT_SOLUTION = "In short,", 300  # how the reply to an ended thought opens, and its most tokens
_CARRY_ON = "Your reply was cut off there. Carry on from that point, and end with the answer."


@dataclass(frozen=True, slots=True)
class Solution:
    """What a writer returns. The answer is read from the draft, unless a `statement` gives it."""

    draft: Draft  # what is shown and checked
    statement: str | None = None
    working: str | None = None  # the part worth keeping as an example, where that is not all of it
    signals: Signals = field(default_factory=Signals)


class Writing:
    """Every model call of an attempt goes through here, so that the attempt is charged with all of them."""

    def __init__(
        self,
        context: Context,
        shown: Shown,
        request: Request,
        closing: Closing,
        allowance: Allowance,
        watch: ThoughtWatch | None = None,
    ) -> None:
        self.question, self.shown = shown.task.question, shown
        self.request = request  # the strategy's prompt, at this round's temperature and allowance
        self.context, self.allowance = context, allowance
        self.fluency = context.policy.strategy.fluency.get(allowance.strategy, Fluency())
        self.usage = Tokens()
        self.closed: bool | None = None  # these two become the attempt's signals of those names
        self.looped: bool | None = None
        self.exit: Exit | None = None  # why its thought was ended early
        self._closing, self._watch = closing, watch

    @property
    def probes(self) -> Sequence[Probe]:
        return self._watch.probes if self._watch else ()

    def write(self, request: Request | None = None, *, calculator: bool = False) -> Steps[Draft]:
        """The model's reply, by default to the strategy's prompt. A calculator fills in each "= ..."."""
        if self._watch and not request:
            return (yield from self._watched(self._watch, calculator))
        draft = yield from self._draft(request := request or self.request, Draft(), calculator)
        return (yield from self.finish(request, draft, calculator))

    def follow_up(self, reply: str, message: str) -> Request:
        """The request in which the model has given `reply`, and is sent `message`."""
        return replace(self.request, prompt=follow_up(self.request.prompt, reply, message))

    def ask(self, request: Request, keep: int = 0) -> Steps[Reply]:
        """One model call. `keep` tokens of a shared budget are still there afterwards."""
        reply = yield from self.context.ask(request, keep)
        self.usage += reply.usage
        return reply

    def _ask_at_once(self, request: Request) -> Steps[Reply]:
        """Within what the budget has now, since to wait for more would let others take what was kept."""
        budget = self.context.shared_budget
        most = max(budget.left, 1) if budget else request.max_tokens
        return (yield from self.ask(replace(request, max_tokens=min(request.max_tokens, most))))

    def _watched(self, watch: ThoughtWatch, calculator: bool) -> Steps[Draft]:
        """The reply to the strategy's prompt, whose thought is paused for as long as it lasts."""
        request, budget = self.request, self.context.shared_budget
        pause, most = Pause(self.shown, request, self.ask, Draft(), Draft()), self.allowance.most
        if budget and not budget.reserved:  # short stretches must not use up what is kept for the reply
            most = min(most, max(budget.left - min(self._closing.room, budget.left // 4), 1))
        try:
            while not self.exit:
                limit, before = min(pause.at + watch.stretch(pause.at), most), pause.draft
                draft = pause.draft = yield from self._draft(
                    replace(request, max_tokens=limit), before, calculator
                )
                if draft.finish != "length" or not limit <= pause.at < most:
                    break
                if not is_thinking(draft.text):
                    if pause.at < request.max_tokens:
                        pause.draft = yield from self._draft(request, draft, calculator)
                    break
                pause.latest = Draft(draft.text[len(before.text) :], draft.tokens[len(before.tokens) :])
                self.exit = yield from watch.read(pause)
        except (OutOfBudget, BackendError) as error:
            if not pause.draft.text or (isinstance(error, BackendError) and ends_attempt(error)):
                raise
        if not self.exit:
            return (yield from self.finish(request, pause.draft, calculator))
        self.closed = self.exit == "gave_up"
        return (yield from self._after_exit(pause, calculator))

    def _after_exit(self, pause: Pause, calculator: bool) -> Steps[Draft]:
        """The thought, closed, and its reply. Only a new and sure answer gets a solution of its own."""
        is_prose, closed = self._closing.states_answer, pause.draft.restarted(len(pause.thought))
        draft = closed = closed.plus_text(CLOSE_THOUGHT)
        if self.exit == "sure" or (self.exit == "confirms" and not is_prose):
            lead, room = (_IN_SHORT, _SHORT_SOLUTION) if is_prose else ("", self._closing.room)
            request = replace(self.request, max_tokens=pause.at + room, temperature=0.0, cut=None)
            try:
                draft = yield from self._draft(request, closed.plus_text(lead), calculator)
            except (OutOfBudget, BackendError) as error:
                if isinstance(error, BackendError) and ends_attempt(error):
                    raise
        reply = draft.text[len(closed.text) :]
        if not is_prose or (draft.finish == "stop" and self.shown.read(reply).marked):
            return draft if reply else replace(draft, finish="cut")
        kept = (reply if draft.finish == "stop" else whole_sentences(reply)).rstrip()
        ended = draft.restarted(len(closed.text) + len(kept)).plus_text("\n\n" * bool(kept) + pause.statement)
        return replace(ended, finish="stop")

    def finish(self, request: Request, draft: Draft, calculator: bool = False) -> Steps[Draft]:
        """The reply to `request`, carried on if it ran out of tokens, and closed if it cannot go on."""
        abilities = self.context.abilities
        for _ in range(_MOST_CONTINUATIONS):
            if not (room := self._room_to_go_on(request, draft)):
                break
            before = draft.text
            try:
                draft = yield from self._carried_on(request, draft, room, calculator)
            except OutOfBudget:
                break
            except BackendError as error:
                if ends_attempt(error):
                    raise
                break  # the context is full, or the server will not take the text back
            if draft.text.strip() == before.strip():
                draft = replace(draft, finish="length")
                break
        looped = draft.finish == "cut" or (draft.finish == "length" and repetition(draft) > 0)
        thought = has_thought(request, draft, abilities)
        if is_unanswered(request, draft) if thought else self._is_to_be_closed(draft):
            self.closed, self.looped = True, looped
        elif thought:
            self.closed = bool(self.closed)
        else:
            self.looped = (looped and draft.finish == "length") or self.looped
            return draft
        if draft.finish == "length" and self._has_whole_program(request, draft):
            return draft
        request = replace(request, stop=tuple(stop for stop in request.stop if not calculator or stop != "="))
        return (yield from close(self._ask_at_once, request, draft, self._closing, abilities.continues))

    def _room_to_go_on(self, request: Request, draft: Draft) -> int:
        """The tokens for one more call. None are spent on a loop, on noise or on a program's explanation."""
        abilities, config = self.context.abilities, self.context.config
        if draft.finish != "length" or not draft.text:
            return 0
        if self.context.shared_budget and draft.usage.generated < request.max_tokens:
            return 0  # the budget ended it, and what is left of that was kept for closing
        # A limit that the writer set itself is never extended.
        most = self.allowance.most_now(self.context) if request.max_tokens == self.request.max_tokens else 0
        step = request.max_tokens
        if has_thought(request, draft, abilities):
            if not abilities.continues:
                return 0
            if not abilities.thinks and config.model.thinks is None and request.prompt.think:
                most = step = config.generation.thinking_tokens  # it was not known to think
        room = min(step, most - draft.usage.generated)
        if room <= 0 or self._has_whole_program(request, draft) or repetition(draft) or is_noise(draft):
            return 0
        if abilities.continues or self._closing.states_answer:
            return room
        # It must be written again from the start, which helps only with more room than it had.
        return most if draft.usage.generated <= request.max_tokens else 0

    def _carried_on(self, request: Request, draft: Draft, room: int, calculator: bool) -> Steps[Draft]:
        if self.context.abilities.continues:
            more = replace(request, max_tokens=draft.usage.generated + room)
            if is_unanswered(request, draft) and not (request.cut and request.cut.thought):
                # Thoughts are naturally hesitant, so the cut for unlikely tokens does not suit them.
                more = replace(more, cut=None)
            return (yield from self._draft(more, draft, calculator))
        if self._closing.states_answer and (said := whole_sentences(draft.text)):
            prompt = follow_up(request.prompt, said, _CARRY_ON)
            reply = yield from self.ask(replace(request, prompt=prompt, max_tokens=room))
            gap = "" if said[-1].isspace() or reply.text[:1].isspace() else "\n"
            return draft.restarted(len(said)).plus_text(gap).plus(reply)
        reply = yield from self.ask(replace(request, max_tokens=self.allowance.most))
        return Draft(usage=draft.usage).plus(reply)

    def _is_to_be_closed(self, draft: Draft) -> bool:
        """Whether this is prose that ran out before its answer, and may have a few tokens to give one."""
        if draft.finish != "length" or self.allowance.fixed or not self._closing.states_answer:
            return False
        return bool(draft.text) and not (
            is_noise(draft) or answer_before_cut(draft.text, self.shown.task).marked
        )

    def _has_whole_program(self, request: Request, draft: Draft) -> bool:
        return self._closing.is_program and visible(request.prompt.opening + draft.text).count(FENCE) >= 2

    def _draft(self, request: Request, draft: Draft, calculator: bool) -> Steps[Draft]:
        """What follows `draft`, up to the request's limit."""
        abilities = self.context.abilities
        thinks = abilities.thinks and request.prompt.think
        keep = self._closing.room if thinks or (draft.text and is_unanswered(request, draft)) else 0
        reply = yield from self.ask(continuation(request, draft) if draft.text else request, keep)
        while True:
            draft = draft.plus(reply)
            calculates = calculator and reply.stopped_at == "="
            if calculates:
                draft = replace(draft.plus_text(f"={_result(draft.text)}"), finish="length")
                if request.cut and _is_failing(request.cut, draft):
                    return replace(draft, finish="cut")
            if not calculates or draft.usage.generated >= request.max_tokens:
                return draft
            try:
                reply = yield from self.ask(continuation(request, draft), keep)
            except OutOfBudget:
                return draft


def continuation(request: Request, draft: Draft) -> Request:
    """The request for what follows a draft, within the same allowance."""
    return replace(
        request,
        prompt=replace(request.prompt, opening=request.prompt.opening + draft.text),
        max_tokens=request.max_tokens - draft.usage.generated,
        seed=seed_of(request.seed, len(draft.text)) if request.temperature else 0,
        cut=request.cut and replace(request.cut, before=draft.logprobs),
    )


def _is_failing(cut: Cut, draft: Draft) -> bool:
    """The backend sees one stretch between two results at a time, so it cannot see a loop of equations."""
    pieces = [token.text for token in draft.tokens]
    return cut.fires(pieces[len(pieces) % LOOP_EVERY :], draft.logprobs)


def _result(text: str) -> str:
    with contextlib.suppress(NotArithmetic):
        if expression := trailing_expression(f"{text}="):
            return f" {format_number(evaluate(expression))}"
    return ""
