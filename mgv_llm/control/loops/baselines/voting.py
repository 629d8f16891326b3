"""Baselines that sample and vote. They differ in when they stop and in whose vote counts."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.special import betainc

from mgv_llm.control.loops.state import Ending, LoopState
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.result import Attempt, Controls
from mgv_llm.generate.sampling import baseline_temperature
from mgv_llm.verify.witnesses import grouped


def self_consistency(state: LoopState) -> Steps[Ending]:
    """A majority vote over a fixed number of samples (Wang et al. 2023)."""
    attempts = yield from _sample(state, state.config.baseline.samples)
    state.note(None, "A fixed number of samples.", attempts, _vote(attempts))
    return Ending("attempts", "All samples were drawn.")


def adaptive_consistency(state: LoopState) -> Steps[Ending]:
    """Sample until the Beta criterion is sure of the majority (Aggarwal et al. 2023)."""
    certainty = state.config.baseline.certainty
    return (
        yield from _vote_until(
            state, lambda first, second: 1 - betainc(first + 1, second + 1, 0.5) >= certainty
        )
    )


def vote_lead(state: LoopState) -> Steps[Ending]:
    """Sample until one answer is k votes ahead."""
    return (yield from _vote_until(state, lambda first, second: first - second >= state.config.baseline.lead))


def deepconf(state: LoopState) -> Steps[Ending]:
    """Keep the samples whose least confident stretch is most confident, and weight their votes by it.

    This is the offline form of Fu et al. 2025. Without log-probabilities it is a plain vote.
    """
    attempts = yield from _sample(state, state.config.baseline.samples)

    def certainty(attempt: Attempt) -> float:
        return attempt.signals.certainty or 1.0

    answered = [each for each in attempts if each.answer is not None]
    # A percentile, as in the authors' code, so that samples of equal confidence stay or go together.
    bar = np.quantile([*map(certainty, answered)] or [0.0], 1 - state.config.baseline.keep)
    kept = [each for each in answered if certainty(each) >= bar]
    state.note(None, f"The {len(kept)} most confident samples vote.", attempts, _vote(kept, certainty))
    return Ending("attempts", "All samples were drawn.")


def top_two(votes: Iterable[int]) -> tuple[int, int]:
    """The votes of the leading answer and of the runner-up, with 0 for one that does not exist."""
    first, second, *_ = [*sorted(votes, reverse=True), 0, 0]
    return first, second


def _vote_until(state: LoopState, settled: Callable[[int, int], bool]) -> Steps[Ending]:
    for _ in range(state.config.baseline.samples):
        attempts = yield from _sample(state, 1)
        state.note(None, "One more sample.", attempts, _vote(state.attempts))
        first, second = top_two(map(len, grouped(state.attempts)))
        if settled(first, second):
            return Ending("settled", f"The vote stood at {first} to {second}.")
    return Ending("attempts", "All samples were drawn.")


def _sample(state: LoopState, count: int) -> Steps[list[Attempt]]:
    controls = Controls(baseline_temperature(state.context), samples=count)
    attempts = yield from state.generator.run(state.config.baseline.strategy, controls)
    return [state.verifier.count(attempt) for attempt in attempts]


def _vote(
    attempts: Sequence[Attempt], weight: Callable[[Attempt], float] = lambda _: 1.0
) -> tuple[str | None, float]:
    """The winner, the earliest of equals, and its share of the weight."""
    winner = max(grouped(attempts), key=lambda group: sum(map(weight, group)), default=None)
    return (
        (winner[0].answer, sum(map(weight, winner)) / sum(map(weight, attempts))) if winner else (None, 0.0)
    )
