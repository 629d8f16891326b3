"""One attempt being written: what a strategy's writer is given, and what it returns."""

import contextlib
from dataclasses import dataclass, field, replace

from mgv_llm.answers import format_number
from mgv_llm.answers.arithmetic import NotArithmetic, evaluate, trailing_expression
from mgv_llm.backends.protocol.cut import Cut
from mgv_llm.backends.protocol.loops import LOOP_EVERY
from mgv_llm.backends.protocol.requests import Reply, Request, Steps, Tokens
from mgv_llm.digest import seed_of
from mgv_llm.errors import OutOfBudget
from mgv_llm.generate.closing import Closing, close, has_thought, is_unanswered
from mgv_llm.generate.draft import Draft
from mgv_llm.generate.prompts import follow_up
from mgv_llm.records.context import Context
from mgv_llm.records.policy import Fluency
from mgv_llm.records.result import CLOSED, LOOPED


@dataclass(frozen=True, slots=True)
class Solution:
    """What a writer returns. The answer is read from the draft, unless a `statement` gives it."""

    draft: Draft  # what is shown and checked
    statement: str | None = None
    working: str | None = None  # the part worth keeping as an example, where that is not all of it
    signals: dict[str, float] = field(default_factory=dict)


class Writing:
    """Every model call of an attempt goes through here, so that the attempt is charged with all of them."""

    def __init__(self, context: Context, request: Request, fluency: Fluency, closing: Closing) -> None:
        self.question = context.task.question
        self.request = request  # the strategy's prompt, at this round's temperature and allowance
        self.context, self.fluency = context, fluency
        self.usage = Tokens()
        self.first: Draft | None = None  # what the model wrote to `request` itself
        self.signals: dict[str, float] = {}  # of how its thoughts ended
        self._closing = closing

    def write(self, request: Request | None = None, *, calculator: bool = False) -> Steps[Draft]:
        """The model's reply, by default to the strategy's prompt. A calculator fills in each "= ..."."""
        if request:
            return (yield from self._write(request, calculator))
        self.first = yield from self._write(self.request, calculator)
        return self.first

    def follow_up(self, reply: str, message: str) -> Request:
        """The request in which the model has given `reply`, and is sent `message`."""
        return replace(self.request, prompt=follow_up(self.request.prompt, reply, message), avoid=())

    def ask(self, request: Request) -> Steps[Reply]:
        """One model call."""
        return (yield from self._ask(request))

    def _ask(self, request: Request, keep: int = 0) -> Steps[Reply]:
        reply = yield from self.context.ask(request, keep)
        self.usage += reply.usage
        return reply

    def _ask_at_once(self, request: Request) -> Steps[Reply]:
        """Within what the budget has now, since to wait for more would let others take what was kept."""
        budget = self.context.shared_budget
        most = max(budget.left, 1) if budget else request.max_tokens
        return (yield from self._ask(replace(request, max_tokens=min(request.max_tokens, most))))

    def _write(self, request: Request, calculator: bool) -> Steps[Draft]:
        abilities = self.context.abilities
        thinks = abilities.thinks and abilities.prompted and request.prompt.think
        keep = self._closing.room if thinks else 0
        draft = yield from self._draft(request, calculator, keep)
        if not has_thought(request, draft, abilities):
            return draft
        if self._is_surprise(request, draft):
            request = replace(request, max_tokens=self.context.config.generation.thinking_tokens, cut=None)
            with contextlib.suppress(OutOfBudget):
                more = replace(continuation(request, draft), stop=())
                draft = draft.plus((yield from self._ask(more, self._closing.room)))
        if is_unanswered(request, draft):
            self.signals |= {CLOSED: 1.0, LOOPED: float(draft.finish == "cut")}
        self.signals.setdefault(CLOSED, 0.0)
        request = replace(request, stop=tuple(stop for stop in request.stop if not calculator or stop != "="))
        return (yield from close(self._ask_at_once, request, draft, self._closing, abilities.continues))

    def _is_surprise(self, request: Request, draft: Draft) -> bool:
        """Whether a model that was not known to think has begun to, and needs the room for it."""
        abilities, config = self.context.abilities, self.context.config
        unknown = not abilities.thinks and config.model.thinks is None and abilities.continues
        has_room = config.generation.thinking_tokens > draft.usage.generated
        return unknown and has_room and request.prompt.think and draft.finish == "length"

    def _draft(self, request: Request, calculator: bool, keep: int) -> Steps[Draft]:
        draft = Draft()
        reply = yield from self._ask(request, keep)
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
                reply = yield from self._ask(continuation(request, draft), keep)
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
