"""The Verifier: checks each attempt, cheap checks first, and keeps the ranking of answers."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

from mgv_llm.answers import answers_equal
from mgv_llm.backends.protocol.requests import Steps
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.generate.prompts import first_request
from mgv_llm.records.context import Context
from mgv_llm.records.policy import Lead, Trust
from mgv_llm.records.result import Attempt
from mgv_llm.verify import asking, checks
from mgv_llm.verify.belief import Belief, Ranked
from mgv_llm.verify.testimony import grouped

_HOPELESS = 0.03  # an answer that the cheap checks leave below this is not worth a model call


class Verifier:
    def __init__(self, context: Context, cues: dict[str, float]) -> None:
        self._context, self._cues = context, cues
        self.attempts: list[Attempt] = []
        self._held: tuple[Trust, Attempt | None, Belief] | None = None

    def belief(self, attempts: Sequence[Attempt]) -> Belief:
        """What these attempts, which are none or all of those so far, come to under the latest policy."""
        context, last = self._context, attempts[-1] if attempts else None
        trust = context.policy.trust
        if not (last and self._held and self._held[0] is trust and self._held[1] is last):
            belief = Belief(trust, context.config.strategies, context.task.form, self._cues, attempts)
            self._held = trust, last, belief
        return self._held[2]

    @property
    def ranking(self) -> list[Ranked]:
        """The distinct answers, most probable first. What their chances leave is P(none is right)."""
        return self.belief(self.attempts).ranking

    @property
    def answer(self) -> str | None:
        return self.ranking[0].attempts[0].answer if self.ranking else None

    @property
    def confidence(self) -> float:
        return self.confidence_in(self.answer)

    def confidence_in(self, answer: str | None) -> float:
        """P(this answer, as one of the attempts gave it, is right)."""
        found = (each for each in self.ranking if any(attempt.answer == answer for attempt in each.attempts))
        policy, witnesses = self._context.policy, sum(len(each.attempts) for each in self.ranking)
        ability = policy.trust.ability(self._context.task.form.kind)
        return next((policy.agent.corrected(Lead(each.chance, witnesses, ability)) for each in found), 0.0)

    def count(self, attempt: Attempt) -> Attempt:
        """Enter a baseline's attempt, which is checked only where its confidence is to be weighed."""
        self._enter(attempt, self._context.weighed)
        return self.attempts[-1]

    def judge(self, attempts: Sequence[Attempt], ask: bool = True) -> Steps[list[Attempt]]:
        """The attempts with their checks. With `ask`, the model is also asked about each new answer."""
        for attempt in attempts:
            self._enter(attempt, checked=True)
            if ask and all(other.group != self.attempts[-1].group for other in self.attempts[:-1]):
                yield from self.ask_model()
        return self.attempts[-len(attempts) :]

    def ask_model(self) -> Steps[None]:
        """Add the signals that cost a model call to the last attempt, where they can still matter."""
        context, attempt = self._context, self.attempts[-1]
        if not context.abilities.prompted:
            return
        chance = next((each.chance for each in self.ranking if each.attempts[0].group == attempt.group), 0.0)
        if chance < _HOPELESS:
            return
        settings = context.config.verifier
        prompt = first_request(context, context.config.strategies[attempt.strategy]).prompt
        # An answer is not thrown away because its check found no room in the budget or the context.
        with contextlib.suppress(OutOfBudget, BackendError):
            if settings.self_check and context.wants(asking.SELF_CHECK):
                yes = yield from asking.self_check(context, prompt, attempt)
                self.add_signals({} if yes is None else {asking.SELF_CHECK: yes})
            able = context.abilities.scores and context.abilities.continues
            if settings.reasoning_utility and able and context.wants(asking.REASONING_UTILITY):
                nats = yield from asking.reasoning_utility(context, prompt, attempt)
                self.add_signals({} if nats is None else {asking.REASONING_UTILITY: math.asinh(nats)})

    def add_signals(self, found: dict[str, float]) -> None:
        """To the last attempt."""
        signals = {**self.attempts[-1].signals, **{name: round(value, 4) for name, value in found.items()}}
        self.attempts[-1] = replace(self.attempts[-1], signals=signals, checks=checks.scores(signals))

    def _enter(self, attempt: Attempt, checked: bool) -> None:
        """An attempt joins the group of earlier ones whose answers all equal its own."""
        others = list(self.attempts)
        if attempt.answer is not None:
            groups = grouped(others)
            # Equality is not transitive: 5 equals both 5 cm and 5 m.
            spellings = ({each.answer or "" for each in group} for group in groups)
            equal = (
                at for at, own in enumerate(spellings) if all(answers_equal(attempt.answer, x) for x in own)
            )
            attempt = replace(attempt, group=next(equal, len(groups)))
        self.attempts.append(attempt)
        if checked:
            self.add_signals(checks.evidence(self._context.task, attempt, others, self._context.checks))
