"""Nelson and Narens' model of acquisition (Algorithm 2): one budget over a whole set of problems."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from mgv_llm.control.loops.state import OUT_OF_BUDGET, Ending, LoopState
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.protocol.scheduler import together
from mgv_llm.core.records.context import SharedBudget
from mgv_llm.core.records.result import Feeling
from mgv_llm.errors import BackendError
from mgv_llm.knowledge.pools import MASTERED

_LEAST_EASE = 0.05  # 1/EOL has no value at zero
_LEAST_SHARE = 16  # tokens; no strategy answers in fewer


@dataclass(slots=True, eq=False)
class _Studied:
    state: LoopState
    feeling: Feeling
    failure: Ending | BackendError | None = None

    @property
    def ease(self) -> float:
        """EOL before the first attempt, FOK after it."""
        return self.feeling.knowing if self.state.attempts else 1 - self.feeling.difficulty


def norm_of_study(target: float, forgetting: float) -> float:
    """N_s = ρ*·(1 + δ), which may exceed 1."""
    return target * (1 + forgetting)


def allocate(budget: int, eases: Sequence[float]) -> list[int]:
    """Whole shares in inverse proportion to ease, which sum to the budget: largest remainders round up."""
    weights = [Fraction(1 / max(ease, _LEAST_EASE)) for ease in eases]
    total = sum(weights)
    parts = [divmod(budget * weight, total) for weight in weights]
    lucky = set(
        sorted(range(len(parts)), key=lambda index: -parts[index][1])[: budget - sum(w for w, _ in parts)]
    )
    return [whole + (index in lucky) for index, (whole, _) in enumerate(parts)]


def acquisition(
    states: Sequence[LoopState], budget: int, finish: Callable[[LoopState, Ending | BackendError], None]
) -> Steps[None]:
    """Study every item until it meets the norm or the budget ends. `finish` is told as each one leaves."""
    settings, believed = states[0].config.acquisition, states[0].policy.agent.forgetting
    norm = norm_of_study(settings.target, settings.forgetting if believed is None else believed)
    items = [_Studied(state, state.monitor.feeling()) for state in states]
    # MONITOR: ease of learning, for at most a tenth of the budget
    yield from together([_guarded(item, _first_look(item, budget // (10 * len(items)))) for item in items])
    while True:
        # VERIFY: items whose judgement of learning meets the norm leave the set
        endings = {item: item.failure or _ending(item.state, min(norm, settings.cap)) for item in items}
        for item, ending in endings.items():
            if ending:
                finish(item.state, ending)
        items = [item for item, ending in endings.items() if not ending]
        left = budget - sum(state.context.spent.generated for state in states)
        if not (shares := _shares(items, left)):
            break
        # GENERATE: what an item does not use of its share returns to the next cycle's budget
        yield from together([_guarded(item, _study(item, share, norm)) for item, share in shares.items()])
    for item in items:
        finish(item.state, OUT_OF_BUDGET)


def _shares(items: Sequence[_Studied], budget: int) -> dict[_Studied, int]:
    """Where the budget cannot buy every item an attempt, the untried and then the easiest go first."""
    if not items or budget < _LEAST_SHARE:
        return {}
    wanted = max(
        item.state.policy.trust.profiles[item.state.chooser.choose(item.feeling).strategy].tokens
        for item in items
    )
    count = max(int(budget / max(wanted, _LEAST_SHARE)), 1)
    served = sorted(items, key=lambda item: (len(item.state.attempts), -item.ease))[:count]
    shares = zip(served, allocate(budget, [item.ease for item in served]), strict=True)
    return {item: share for item, share in shares if share >= _LEAST_SHARE}


def _first_look(item: _Studied, limit: int) -> Steps[None]:
    item.feeling = yield from item.state.assess(limit)


def _study(item: _Studied, share: int, norm: float) -> Steps[None]:
    state, feeling, ease = item.state, item.feeling, item.ease
    state.context.shared_budget = SharedBudget(share)
    profiles = state.policy.trust.profiles
    names = state.chooser.candidates() or state.context.usable or [*profiles]
    affordable = [name for name in names if profiles[name].tokens <= share]
    choice = state.chooser.choose(feeling, affordable or [min(names, key=lambda name: profiles[name].tokens)])
    kind = "fok" if state.attempts else "eol"
    attempts = yield from state.generate(
        choice.strategy, replace(choice.controls, samples=1), feeling, cut=True
    )
    attempts = yield from state.verifier.judge(attempts)
    quantities = {kind: ease, "share": share, "jol": state.verifier.confidence, "norm_of_study": norm}
    why = f"{choice.strategy} is the best that a share of {share} tokens buys."
    state.note(feeling, why, attempts, None, threshold=min(norm, state.config.acquisition.cap), **quantities)
    item.feeling = state.monitor.update(feeling, attempts, state.verifier.confidence)


def _guarded(item: _Studied, steps: Steps[None]) -> Steps[None]:
    try:
        yield from steps
    except BackendError as error:
        item.failure = item.state.ended_by(error)


def _ending(state: LoopState, bar: float) -> Ending | None:
    if state.attempts and state.verifier.confidence >= bar:
        return Ending(MASTERED, f"The judgement of learning reached the norm of study, {bar:.2f}.")
    return (
        Ending("attempts", "Not mastered within the limit on attempts.") if state.attempts_left <= 0 else None
    )
