"""The rule by which a backend ends a failing generation early."""

from collections.abc import Sequence
from dataclasses import dataclass

from mgv_llm.core.protocol.loops import loops


@dataclass(frozen=True, slots=True)
class Cut:
    """A time-varying threshold on evidence, and a watch for loops.

    Each block of tokens adds its mean log-probability, less `floor`, to the evidence z. The generation is
    cut when z falls below that step's threshold, unless z has already reached `goal`.
    """

    floor: float
    block: int
    thresholds: tuple[float, ...]
    goal: float
    before: tuple[float, ...] = ()  # log-probabilities from earlier requests of the same attempt
    thought: bool = False  # loops are then longer, and short repetitions more often honest

    def fires(self, pieces: Sequence[str], logprobs: Sequence[float]) -> bool:
        """Whether to stop after the last of these tokens."""
        at_block_end = (len(self.before) + len(logprobs)) % self.block == 0
        return (at_block_end and self.collapsed([*self.before, *logprobs])) or loops(pieces, self.thought)

    def collapsed(self, logprobs: Sequence[float]) -> bool:
        """Whether the evidence has crossed the threshold at any whole block."""
        evidence = 0.0
        for step, threshold in enumerate(self.thresholds[: len(logprobs) // self.block]):
            evidence += sum(logprobs[step * self.block : (step + 1) * self.block]) / self.block - self.floor
            if evidence >= self.goal:
                return False
            if evidence < threshold:
                return True
        return False
