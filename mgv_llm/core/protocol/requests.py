"""What a controller may ask of a model, and what comes back."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, TypeVar

from mgv_llm.core.protocol.cut import Cut
from mgv_llm.errors import BackendError

Finish = Literal["stop", "length", "cut"]
Reasoning = Literal["low", "medium", "high"]
TOP_K = 20  # alternatives kept per token: the most that hosted APIs return


@dataclass(frozen=True, slots=True)
class Prompt:
    """A conversation that ends in the user's `message`, and the start of the reply, if any."""

    message: str
    system: str = ""
    turns: tuple[tuple[str, str], ...] = ()
    opening: str = ""
    think: bool = True  # false asks a thinking model to answer at once

    def as_messages(self) -> list[dict[str, str]]:
        """Chat messages, without the opening."""
        messages = [{"role": "system", "content": self.system}] if self.system else []
        for asked, replied in self.turns:
            messages += [{"role": "user", "content": asked}, {"role": "assistant", "content": replied}]
        return [*messages, {"role": "user", "content": self.message}]

    def as_document(self) -> str:
        """Plain text for a base model to continue, without the opening."""
        blocks = [self.system] if self.system else []
        blocks += [f"Question: {asked}\nAnswer: {replied}" for asked, replied in self.turns]
        return "\n\n".join([*blocks, f"Question: {self.message}\nAnswer:"])


DOCUMENT_STOP = "\nQuestion:"  # where a base model starts to invent the next problem


@dataclass(frozen=True, slots=True)
class Request:
    """One continuation of a prompt. With `max_tokens=0` the prompt is only read."""

    prompt: Prompt
    max_tokens: int
    temperature: float = 0.0
    top_p: float = 1.0
    seed: int = 0
    stop: tuple[str, ...] = ()  # ignored inside a thinking part
    cut: Cut | None = None
    score: str = ""  # text in the prompt whose last occurrence is scored
    hidden: bool = False
    reasoning: Reasoning | None = None  # how long to think, where a template or a server has such a control
    top_k: int = 0  # 0 keeps every token
    needs_signals: bool = False  # a decision reads its token signals; without this a backend may omit them
    usual_sampling: bool = False  # nobody chose the sampling settings, so a server's own defaults will do


@dataclass(frozen=True, slots=True)
class Token:
    """One generated token, with signals from the raw logits, in nats or as probabilities."""

    text: str
    logprob: float
    entropy: float
    top: float  # probability of the likeliest token
    margin: float  # its lead over the second
    certainty: float  # minus the mean log-probability of the top k: DeepConf's token confidence

    @classmethod
    def from_top(cls, text: str, logprob: float, top_logprobs: Sequence[float], entropy: float) -> "Token":
        """The signals of a position whose likeliest tokens have these log-probabilities, best first."""
        first = math.exp(top_logprobs[0])
        second = math.exp(top_logprobs[1]) if len(top_logprobs) > 1 else 0.0
        return cls(text, logprob, entropy, first, first - second, -sum(top_logprobs) / len(top_logprobs))


@dataclass(frozen=True, slots=True)
class Tokens:
    """Token counts. `prompt_cached` is the part of `prompt` that was not computed again."""

    generated: int = 0
    prompt: int = 0
    prompt_cached: int = 0

    def __add__(self, other: "Tokens") -> "Tokens":
        return Tokens(
            self.generated + other.generated,
            self.prompt + other.prompt,
            self.prompt_cached + other.prompt_cached,
        )

    def __sub__(self, other: "Tokens") -> "Tokens":
        return self + Tokens(-other.generated, -other.prompt, -other.prompt_cached)

    @property
    def computed(self) -> int:
        return self.generated + self.prompt - self.prompt_cached


@dataclass(frozen=True, slots=True)
class Reply:
    """A continuation. Whatever the backend cannot give is empty or None, never zero."""

    text: str  # without the stop string
    finish: Finish
    usage: Tokens
    tokens: tuple[Token, ...] = ()
    stopped_at: str | None = None  # the stop string that ended it
    alternatives: tuple[tuple[str, float], ...] = ()  # (text, log-probability) in a one-token reply
    scored: tuple[float, ...] = ()  # log-probability of each token of `Request.score`
    hidden: tuple[float, ...] = ()  # a fixed projection of the prompt's last hidden state
    seconds: float = 0.0  # this request's share of the model's time


@dataclass(frozen=True, slots=True)
class Sampling:
    """What a model's publisher recommends. The defaults recommend nothing."""

    temperature: float | None = None
    top_p: float = 1.0
    top_k: int = 0


@dataclass(frozen=True, slots=True)
class Abilities:
    """What a backend can give."""

    logprobs: Literal["full", "top-k"] | None = "full"
    scores: bool = True
    hidden: bool = True
    continues: bool = True  # honours `Prompt.opening`, also where that is a thought, open or closed
    thinks: bool = False
    unwritable: str = ""  # the ASCII characters that the model's vocabulary lacks
    skips_thinking: bool = True  # honours `Prompt.think`
    sampling: Sampling = Sampling()
    efforts: bool = False  # honours `Request.reasoning`


Response = Reply | BackendError
T = TypeVar("T")
Steps = Generator[Sequence[Request], Sequence[Response], T]
"""A computation that yields requests and is sent their responses. Yielding none waits a turn."""


class Backend(Protocol):
    """A model that works on many requests at once."""

    name: str  # knowledge is kept apart by this
    abilities: Abilities
    capacity: int  # requests that it works on at once

    def submit(self, ticket: int, request: Request) -> None:
        """Queue a request. Tickets are unique."""

    def poll(self) -> list[tuple[int, Response]]:
        """Do some work and return what finished, which may be nothing yet."""

    def cancel(self) -> None:
        """Drop every unfinished request, and any cached prefixes that the backend holds itself."""
