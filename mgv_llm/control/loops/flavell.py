"""Flavell's model of cognitive control (Algorithm 1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mgv_llm.control.loops.state import Ending, LoopState
from mgv_llm.control.loops.strategy_rules import Rules
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.result import PASS_MARK, Attempt
from mgv_llm.generate.effort import controls_for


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
