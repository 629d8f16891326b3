"""What a row asks of a sampler, and what it gets back. Torch and llama.cpp each have a sampler."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Draw:
    """How to pick one row's token. `uniform` comes from the row's own seed, so its batch does not matter."""

    temperature: float = 0.0
    top_p: float = 1.0
    uniform: float = 0.5
    top_k: int = 0  # 0 keeps every token

    @property
    def is_narrowed(self) -> bool:
        return self.temperature > 0 and (self.top_p < 1 or self.top_k > 0)


@dataclass(frozen=True, slots=True)
class Picked:
    token: int
    logprob: float
    entropy: float
    top_ids: list[int]
    top_logprobs: list[float]
