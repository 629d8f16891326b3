"""A strategy: a way of asking a model, and the kind of writing that it asks for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PositiveInt, model_validator

from mgv_llm.core.config.references import imported, name_of
from mgv_llm.core.config.section import Chance, Count, Section

Diagnosis = Literal["routine", "unfamiliar", "unsure_how", "many_steps", "hard_arithmetic"]
Trait = Literal["computation", "arithmetic", "word_problem"]
WorkingForm = Literal["text", "program", "code"]  # prose, one arithmetic expression, or Python
_Writer = Annotated[
    Callable[..., Any],
    BeforeValidator(lambda given: imported(given, "writer") if isinstance(given, str) else given),
    PlainSerializer(name_of, when_used="json"),
]


@dataclass(frozen=True, slots=True)
class StrategyKind:
    """All that sets one kind apart, except its function in generate/writers.py."""

    form: WorkingForm = "text"
    family: str = "prose"
    needs: Trait | None = None
    writes: str = ""  # characters that it cannot do without
    pauses_at: tuple[str, ...] = ()  # where the writer steps in, which takes a backend that can carry on
    stepwise: bool = False  # lines are weighed one by one, which takes token signals and no thinking part


RECALL = "recall"  # the method of answering with no working
KINDS = {
    "text": StrategyKind(),
    "calculator": StrategyKind(writes="=", pauses_at=("=",)),
    "program": StrategyKind("program", "program", needs="arithmetic"),
    "python": StrategyKind("code", "program", writes="\n`"),
    "search": StrategyKind(writes="\n", stepwise=True),
}


class Example(Section):
    question: str
    solution: str


class Strategy(Section):
    """A way of asking a model. docs/strategies.md explains each field."""

    enabled: bool = True
    kind: Literal["text", "calculator", "program", "python", "search"] = "text"
    writer: _Writer | None = None
    method: str | None = None
    needs: Trait | None = None
    system: str = ""
    prompt: str = "{question}"
    opening: str = ""
    examples: tuple[Example, ...] = ()
    recall: Count = 0
    stop: tuple[Annotated[str, Field(min_length=1)], ...] = ()
    max_tokens: PositiveInt = 2048  # unless it is stated, only where the allowance starts
    think: bool = True
    treats: tuple[Diagnosis, ...] = ()
    prior_success: Chance = 0.6
    prior_tokens: PositiveInt = 150

    @model_validator(mode="after")
    def _has_question(self) -> Self:
        if "{question}" not in self.prompt:
            raise ValueError("the prompt must contain {question}")
        return self

    @property
    def family(self) -> str:
        """Strategies of one family make the same mistakes, so their agreement proves less."""
        return self.method or KINDS[self.kind].family

    @property
    def requirement(self) -> Trait | None:
        """What a question must be like for this to be tried on it."""
        return self.needs or KINDS[self.kind].needs

    @property
    def form(self) -> WorkingForm:
        return KINDS[self.kind].form

    @property
    def characters(self) -> set[str]:
        """What a model's vocabulary must hold. Prose reads as well with spaces for its line breaks."""
        shown = [self.system, self.prompt.replace("{question}", ""), *(e.solution for e in self.examples)]
        return {*"".join(shown).replace("\n", ""), *self.opening, *KINDS[self.kind].writes}
