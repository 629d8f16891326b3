"""The rule by which a backend ends a failing generation early."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mgv_llm.core.protocol.loops import loops

PIECE = re.compile(r" ?[^\W\d]{1,8}|.", re.DOTALL)  # about what a tokenizer would make one token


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
    earlier: tuple[str, ...] = ()  # the reply's opening, piece by piece

    def after(self, opening: str) -> "Cut":
        """The rule for a reply that goes on from `opening`, so that a pause does not hide a loop."""
        return replace(self, earlier=tuple(PIECE.findall(opening)))

    def fires(self, pieces: Sequence[str], logprobs: Sequence[float]) -> bool:
        """Whether to stop after the last of these tokens."""
        at_block_end = (len(self.before) + len(logprobs)) % self.block == 0
        has_collapsed = at_block_end and self.collapsed([*self.before, *logprobs])
        return has_collapsed or loops(pieces, self.thought, self.earlier)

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
