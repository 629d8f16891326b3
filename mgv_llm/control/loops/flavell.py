"""Flavell's model of cognitive control (Algorithm 1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mgv_llm.control.loops.state import Ending, LoopState
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.policy import Tally
from mgv_llm.core.records.result import PASS_MARK, Attempt
from mgv_llm.generate.effort import controls_for

_PRIOR_TRIES = 2
_DISCREDITED = 0.45  # a rule is deleted below this share of its prior: three failures and no success


@dataclass(frozen=True, slots=True)
class Goal:
    """G: what counts as success, apart from the task."""

    confidence: float
    haste: float  # multiplies the price of a token
    effort: float  # the most tokens to spend, in multiples of what a solved problem usually takes


@dataclass(frozen=True, slots=True)
class Experience:
    """Φ: one cycle, as the abandonment criteria need it."""

    evaluation: str  # ME_evaluative
    passed: bool  # MO
    answered: bool  # CO holds an answer of the kind asked for


GOALS = {"quick": Goal(0.4, 30.0, 2.0), "accurate": Goal(0.85, 1.0, 8.0)}
CHECK_FOR = {
    "fragmented": "coherence",
    "doubtful": "plausibility",
    "unexpected": "consistency",
    "uncertain_progress": "goal_conduciveness",
}
_PATIENCE = 3  # cycles that make a pattern


def flavell(state: LoopState) -> Steps[Ending]:
    """Cycle until the goal is achieved, or one of the four criteria abandons it."""
    goal = GOALS[state.config.flavell.goal]
    rules = Rules(state.context)
    history: list[Experience] = []
    feeling = yield from state.assess()
    while True:
        # MONITOR: by the task at first, then by the last cycle's experience
        rules.retrieve(feeling.diagnosis)
        # GENERATE: signal to diagnosis (in the feeling), diagnosis to strategy
        among = state.chooser.candidates() or state.context.usable or [*state.config.strategies]
        tried = [each.strategy for each in state.attempts]
        strategy = rules.select(feeling.diagnosis, state.context.price * goal.haste, among, tried)
        controls = replace(controls_for(state.context, strategy, state.attempts), samples=1)
        attempts = yield from state.generate(strategy, controls, feeling)
        (outcome,) = yield from state.verifier.judge(attempts, ask=False)
        # VERIFY: the evaluative experience selects the check
        evaluation = evaluative_experience(outcome)
        if CHECK_FOR[evaluation] == "plausibility":
            yield from state.verifier.ask_model()
        outcome = state.attempts[-1]
        score = outcome.checks.get(CHECK_FOR[evaluation], PASS_MARK)
        history.append(Experience(evaluation, score >= PASS_MARK, bool(outcome.signals.kind)))
        state.note(
            feeling,
            f"The diagnosis '{feeling.diagnosis}' calls for {strategy}, "
            f"given the goal '{state.config.flavell.goal}'.",
            [outcome],
            retrieved=", ".join(rules.retrieved),
            evaluative_experience=evaluation,
            check=CHECK_FOR[evaluation],
            check_score=score,
            knowledge=rules.update(feeling.diagnosis, strategy, history[-1].passed),
            threshold=goal.confidence,
        )
        # The confidence is the leader's, so the check that passed must be the leader's too.
        leads = any(outcome in leader.attempts for leader in state.verifier.ranking[:1])
        if history[-1].passed and leads and state.verifier.confidence >= goal.confidence:
            return Ending("goal_achieved", f"The check passed, and confidence reached {goal.confidence:g}.")
        usual = state.policy.agent.typical_tokens or max(
            profile.tokens for profile in state.policy.trust.profiles.values()
        )
        exhausted = state.attempts_left <= 0 or state.context.spent.generated > goal.effort * usual
        if ending := abandonment(history, exhausted):
            return ending
        feeling = state.monitor.update(feeling, [outcome], state.verifier.confidence)


def evaluative_experience(outcome: Attempt) -> str:
    """How an outcome strikes the agent. With nothing else amiss, the doubt is whether it is valid."""
    if outcome.checks["goal_conduciveness"] < 1:
        return "uncertain_progress"
    if outcome.checks.get("coherence", 1) < 1:
        return "fragmented"
    return "unexpected" if outcome.checks.get("consistency", 1) < 1 else "doubtful"


def abandonment(history: Sequence[Experience], exhausted: bool) -> Ending | None:
    """The criteria of "Memory and Learning Gaps", the most specific first."""
    recent = history[-_PATIENCE:]
    if len(recent) == _PATIENCE:
        if not any(each.answered for each in recent):
            return Ending("goal_discrepancy", "No recent outcome was even an answer of the kind asked for.")
        if all(each.evaluation == "unexpected" for each in recent):
            return Ending(
                "goal_displacement", "Settling which sound answer to believe displaced solving the problem."
            )
        if not any(each.passed for each in recent):
            return Ending("repeated_failure", f"{_PATIENCE} strategies in a row failed their check.")
    return Ending("resource_limit", "The effort exceeded what this goal allows.") if exhausted else None


class Rules:
    """Strategy knowledge in working memory: which strategy answers which diagnosis.

    Rules start from each strategy's `treats`. Experience, old or new, adds, revises and deletes them.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._tallies: dict[tuple[str, str], Tally] = {}
        self.retrieved: list[str] = []

    def retrieve(self, diagnosis: str) -> None:
        """Bring in what the store knows of a diagnosis."""
        if diagnosis not in self.retrieved:
            self.retrieved.append(diagnosis)
            stored = self._context.policy.strategy.record.get(diagnosis, {})
            names = self._context.config.strategies
            self._tallies |= {(diagnosis, name): stored.get(name, Tally()) for name in names}

    def select(self, diagnosis: str, price: float, among: Sequence[str], tried: Sequence[str]) -> str:
        """The second phase, diagnosis to strategy. Where no untried rule is left, any strategy may serve."""
        ruled = [name for name in among if self._holds(diagnosis, name)]
        # A rule with a good record is still preferred after one failure on this problem.
        fresh = [
            name for name in ruled if name not in tried or self._tallies[diagnosis, name].right > _PRIOR_TRIES
        ]
        profiles = self._context.policy.trust.profiles
        return max(
            fresh or among,
            key=lambda name: (
                self._belief(diagnosis, name) / (1 + tried.count(name) / 2) - price * profiles[name].cost
            ),
        )

    def update(self, diagnosis: str, strategy: str, passed: bool) -> str:
        """Enter one experience, and say what it did to the knowledge."""
        before = self._holds(diagnosis, strategy)
        self._tallies[diagnosis, strategy] = self._tallies[diagnosis, strategy].plus(passed)
        after = self._holds(diagnosis, strategy)
        change = {(False, True): "added", (True, True): "revised", (True, False): "deleted"}.get(
            (before, after)
        )
        return f"{change} {diagnosis} -> {strategy}" if change else "unchanged"

    def _belief(self, diagnosis: str, name: str) -> float:
        tally, prior = self._tallies[diagnosis, name], self._context.config.strategies[name].prior_success
        return (tally.right + _PRIOR_TRIES * prior) / (tally.tries + _PRIOR_TRIES)

    def _holds(self, diagnosis: str, name: str) -> bool:
        strategy = self._context.config.strategies[name]
        proposed = diagnosis in strategy.treats or self._tallies[diagnosis, name].right > 0
        return proposed and self._belief(diagnosis, name) >= _DISCREDITED * strategy.prior_success
