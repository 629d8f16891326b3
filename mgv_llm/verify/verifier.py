"""The Verifier: checks each attempt, ranks the answers, and holds their confidence against a threshold."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mgv_llm.answers import equality_for
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.policy import Policy
from mgv_llm.core.records.result import Attempt, Episode
from mgv_llm.core.records.signals import Signals
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.generate.prompts import first_request
from mgv_llm.verify import asking, checks
from mgv_llm.verify.belief import Ranked, Standing, standing_of
from mgv_llm.verify.proposal import answer_proposed, chance_of_proposal
from mgv_llm.verify.witnesses import grouped

_HOPELESS = 0.03  # an answer that the cheap checks leave below this is not worth a model call


class Verifier:
    def __init__(self, context: Context, cues: Mapping[str, float]) -> None:
        self._context, self._cues = context, cues
        self.glance: Attempt | None = None  # a witness, but not one of the attempts
        self.attempts: list[Attempt] = []
        self._proposal: tuple[str | None, float] | None = None
        self._glance_reviewed = False
        self._held: tuple[Policy, Standing, list[Ranked]] | None = None

    @property
    def episode(self) -> Episode:
        witnesses = [self.glance, *self.attempts] if self.glance else list(self.attempts)
        return Episode(self._context.task.form, self._cues, witnesses)

    @property
    def ranking(self) -> list[Ranked]:
        """The distinct answers under the latest policy, most probable first."""
        return self._standing()[1]

    def _standing(self) -> tuple[Standing, list[Ranked]]:
        policy = self._context.policy
        if not (self._held and self._held[0] is policy):
            standing = standing_of(self.episode, policy, self._context.config.strategies)
            self._held = policy, standing, standing.ranking
        return self._held[1:]

    @property
    def answer(self) -> str | None:
        return self.ranking[0].attempts[0].answer if self.ranking else None

    @property
    def confidence(self) -> float:
        return self.confidence_in(self.answer)

    def confidence_in(self, answer: str | None) -> float:
        """P(this answer, as one of the attempts gave it, is right)."""
        found = (each for each in self.ranking if any(attempt.answer == answer for attempt in each.attempts))
        return next((self._confidence(each.chance, len(self.ranking)) for each in found), 0.0)

    def _confidence(self, chance: float, answers: int) -> float:
        return self._standing()[0].confidence(
            chance, self._context.policy.agent, self._context.task.form.kind, answers
        )

    @property
    def threshold(self) -> float:
        """The confidence at which an answer is given.

        It is the store's, unless the user has set a price. Doubt is then left once it is worth less than an
        attempt costs.
        """
        context, kind = self._context, self._context.task.form.kind
        if context.config.cost.token_price is None:
            has_thought = any(context.thinks(each.strategy) for each in self.attempts)
            return min(
                context.policy.thresholds[kind],
                context.config.effort_level.enough if has_thought else math.inf,
            )
        trust = context.policy.trust
        return max(1 - context.price * trust.profiles[trust.best(kind)].cost, 0.0)

    def propose(self, text: str, skill: float) -> None:
        """Take an answer to be checked, from a source that is right this often. It joins no episode."""
        task = self._context.task
        self._proposal = answer_proposed(text, task.question, task.answer_form), skill

    @property
    def proposal_chance(self) -> float | None:
        """P(the proposed answer is right), if one was proposed."""
        if self._proposal is None:
            return None
        (answer, skill), context = self._proposal, self._context
        if answer is None:
            return 0.0
        standing, same = self._standing()[0], equality_for(context.task.question, context.task.answer_form)
        agreeing = (at for at, own in enumerate(standing.groups) if any(same(x.answer, answer) for x in own))
        place = next(agreeing, None)
        chance = chance_of_proposal(standing.belief, place, skill, context.policy.trust.dependence)
        return self._confidence(chance, len(standing.groups) + (place is None)) if standing.groups else chance

    @property
    def agrees_with_proposal(self) -> bool:
        task, proposed = self._context.task, self._proposal[0] if self._proposal else None
        return proposed is not None and equality_for(task.question, task.answer_form)(self.answer, proposed)

    @property
    def votes(self) -> tuple[int, int]:
        """The attempts behind the leading answer, and behind its strongest rival."""
        first, *others = [sum(x is not self.glance for x in each.attempts) for each in self.ranking] or [0]
        return first, max(others, default=0)

    @property
    def is_settled(self) -> bool:
        """Whether the leading answer is so far ahead that more attempts would seldom change it.

        Its confidence may still be low, since every attempt may be wrong. A long contest shows that the
        rivals are about equally likely, so that little rides on it, and a smaller lead then ends it.
        """
        (first, second), config = self.votes, self._context.config
        return first - second >= max(
            config.effort_level.lead - len(self.attempts) // config.priors.patience, 1
        )

    def add_glance(self, glance: Attempt) -> None:
        """Enter the Monitor's glance as the first witness. The user's checks wait until it might be given."""
        glance = replace(glance, group=None if glance.answer is None else 0)
        self.glance, self._held = _with_signals(glance, checks.evidence(self._context.task, glance, [])), None

    def restore(self, glance: Attempt | None, attempts: Sequence[Attempt]) -> None:
        """Take up the witnesses of a finished result again, with the checks that they had."""
        self.glance, self.attempts, self._held = glance, list(attempts), None

    def review_glance(self) -> None:
        """Run the user's checks on the glance, once."""
        if self.glance and self._context.checks and not self._glance_reviewed:
            found = checks.evidence(self._context.task, self.glance, [], self._context.checks)
            self.glance, self._held, self._glance_reviewed = _with_signals(self.glance, found), None, True

    def adopt_glance(self) -> list[Attempt]:
        """Make the glance the only attempt, since it is given as the answer."""
        self.attempts, self.glance = [self.glance] if self.glance else [], None
        return self.attempts

    def count(self, attempt: Attempt) -> Attempt:
        """Enter a baseline's attempt, which is not checked."""
        self._enter(attempt, checked=False)
        return self.attempts[-1]

    def judge(
        self, attempts: Sequence[Attempt], ask: bool = True, is_check: bool = False
    ) -> Steps[list[Attempt]]:
        """The attempts with their checks. With `ask`, the model may also be asked about each new answer.

        With `is_check`, they follow an answer that would have stood, and the first says whether it differs.
        """
        stood = self.ranking[0].attempts[0].group if is_check else None
        for attempt in attempts:
            self._enter(attempt, checked=True)
            if stood is not None and attempt is attempts[0] and attempt.answer is not None:
                self.attempts[-1] = replace(self.attempts[-1], overturns=self.attempts[-1].group != stood)
            if ask and all(other.group != self.attempts[-1].group for other in self.attempts[:-1]):
                yield from self.ask_model()
        if self.ranking and self.ranking[0].attempts == (self.glance,):
            self.review_glance()
        return self.attempts[-len(attempts) :]

    def ask_model(self) -> Steps[None]:
        """Add the signals that cost a model call to the last attempt, where they can still matter."""
        context, attempt, settings = self._context, self.attempts[-1], self._context.config.verifier
        if not (settings.self_check or settings.reasoning_utility):
            return
        chance = next((each.chance for each in self.ranking if each.attempts[0].group == attempt.group), 0.0)
        if chance < _HOPELESS:
            return
        prompt = first_request(context, context.config.strategies[attempt.strategy]).prompt
        # An answer is not thrown away because its check found no room in the budget or the context.
        with contextlib.suppress(OutOfBudget, BackendError):
            if settings.self_check and context.wants(asking.SELF_CHECK):
                yes = yield from asking.self_check(context, prompt, attempt)
                self.add_signals(Signals(self_check=yes))
            able = context.abilities.scores and context.abilities.continues
            if settings.reasoning_utility and able and context.wants(asking.REASONING_UTILITY):
                nats = yield from asking.reasoning_utility(context, prompt, attempt)
                self.add_signals(Signals(reasoning_utility=None if nats is None else math.asinh(nats)))

    def add_signals(self, found: Signals) -> None:
        """Add signals to the last attempt."""
        last = self.attempts.pop()
        self.attempts.append(_with_signals(last, last.signals.plus(found)))
        self._held = None

    def _enter(self, attempt: Attempt, checked: bool) -> None:
        """An attempt joins the group of earlier ones whose answers all equal its own."""
        if attempt.answer is not None:
            groups = grouped(self.episode.attempts)
            # Equality is not transitive: 5 equals both 5 cm and 5 m.
            spellings = ({each.answer or "" for each in group} for group in groups)
            same = equality_for(self._context.task.question, self._context.task.answer_form)
            equal = (at for at, own in enumerate(spellings) if all(same(attempt.answer, x) for x in own))
            attempt = replace(attempt, group=next(equal, len(groups)))
        if checked:
            found = checks.evidence(self._context.task, attempt, list(self.attempts), self._context.checks)
            attempt = _with_signals(attempt, found)
        self.attempts.append(attempt)
        self._held = None


def _with_signals(attempt: Attempt, signals: Signals) -> Attempt:
    return replace(attempt, signals=signals, checks=checks.scores(signals))
