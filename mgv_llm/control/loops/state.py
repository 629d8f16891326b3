"""The parts that every controller shares, and the record that it leaves."""

from collections.abc import Sequence
from dataclasses import dataclass

from mgv_llm.control.loops.chooser import Chooser
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.policy import Policy
from mgv_llm.core.records.result import Attempt, Controls, Cycle, Feeling
from mgv_llm.errors import BackendError
from mgv_llm.generate.generator import Generator
from mgv_llm.monitor.monitor import Monitor
from mgv_llm.verify.verifier import Verifier


@dataclass(frozen=True, slots=True)
class Ending:
    """Why a controller stopped. The answer is its last cycle's, unless it chose to `omit` it."""

    reason: str
    why: str
    omit: bool = False


OUT_OF_BUDGET = Ending("budget", "The token budget ran out.")
_FOR_A_LABEL = 3  # attempts, unless the config states their limit
REFUSED = "refused"  # the reason where a call failed for good, and an earlier answer stands


class LoopState:
    """A Monitor, a Generator and a Verifier at work on one problem."""

    def __init__(self, context: Context) -> None:
        self.context, self.config = context, context.config
        self.monitor = Monitor(context)
        self.generator = Generator(context)
        self.verifier = Verifier(context, self.monitor.cues)
        self.chooser = Chooser(context, self.verifier, self.monitor.cues)
        self.cycles: list[Cycle] = []

    @property
    def policy(self) -> Policy:
        return self.context.policy

    @property
    def attempts(self) -> list[Attempt]:
        return self.verifier.attempts

    @property
    def attempts_left(self) -> int:
        left, strategies = self.config.attempt_limit - len(self.attempts), self.config.strategies
        if self.context.is_cheap_label:
            left = min(left, (self.config.generation.max_attempts or _FOR_A_LABEL) - len(self.attempts))
        if self.chooser.depth.has_thought_enough:
            return 0
        if supply := self.context.supply:
            methods = {strategies[name].family: strategies[name] for name in self.chooser.unspent()}
            return min(left, sum(map(supply, methods.values())))
        return left

    def assess(self, limit: int | None = None) -> Steps[Feeling]:
        """Monitor before any reasoning. The glance, which may take `limit` tokens, is the first witness."""
        if glance := (yield from self.monitor.glance(limit)):
            self.verifier.add_glance(glance)
            self.context.watch(glance)
        return self.monitor.feeling(self.verifier.confidence if glance else None)

    def generate(
        self, name: str, controls: Controls, feeling: Feeling, cut: bool = False
    ) -> Steps[list[Attempt]]:
        """Generate, with the Monitor reading any thought. Each attempt sees any options in another order."""
        watch, rotation = self.monitor.thought_watch(self.attempts), len(self.attempts)
        return self.generator.run(name, controls, feeling, cut=cut, watch=watch, rotation=rotation)

    def ended_by(self, error: BackendError) -> Ending | BackendError:
        """An answer in hand outlives a lasting failure, such as a later prompt that is too long."""
        if error.passing or not self.cycles or self.cycles[-1].answer is None:
            return error
        return Ending(REFUSED, f"The model could not go on: {error}")

    def note(
        self,
        feeling: Feeling | None,
        why: str,
        attempts: Sequence[Attempt],
        leader: tuple[str | None, float] | None = None,
        **quantities: float | str,
    ) -> None:
        """Record a cycle. The leading answer and its confidence are the Verifier's, unless given."""
        answer, confidence = leader or (self.verifier.answer, self.verifier.confidence)
        shown = {name: x if isinstance(x, str) else float(f"{x:.4g}") for name, x in quantities.items()}
        self.cycles.append(Cycle(feeling, why, tuple(attempts), answer, round(confidence, 6), shown))
        self.context.watch(self.cycles[-1])
