"""The task, as the user states it."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from mgv_llm.answers.form import AnswerForm, stated_form
from mgv_llm.core.config.section import Section
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

_MOST_BYTES = 10**6  # of a file of instructions, a template or labels


class TaskConfig(Section):
    instructions: str = ""
    choices: tuple[str, ...] = ()
    descriptions: dict[str, str] = Field(default_factory=dict)  # of some of the choices, for the prompt
    answer_type: str | None = None
    template: str | None = None

    @property
    def form(self) -> AnswerForm | None:
        return stated_form(self.choices, self.answer_type)

    @property
    def name(self) -> str | None:
        """The same for two tasks that ask the same of the model. It is None if nothing is stated."""
        stated = self.instructions.split(), sorted(self.choices), self.answer_type
        return digest(*stated, *sorted(self.descriptions.items()))[:8] if any(stated) else None

    @model_validator(mode="before")
    @classmethod
    def _with_descriptions(cls, given: Any) -> Any:
        """Choices may be a mapping from labels to descriptions, or `@path` for a file of them."""
        if not isinstance(given, Mapping):
            return given
        choices, described = given.get("choices", ()), given.get("descriptions", {})
        if isinstance(choices, str) and choices.startswith("@") and not choices.startswith("@@"):
            pairs = [line.strip().partition(": ")[::2] for line in text_or_file(choices).splitlines()]
            choices = [label.removesuffix(":").strip() for label, _ in pairs if label]
            described = {label.strip(): text.strip() for label, text in pairs}
        elif isinstance(choices, Mapping):
            described = {str(label): text for label, text in choices.items()}
            choices = list(choices)
        if isinstance(described, Mapping):  # those of an earlier list of choices no longer apply
            labels = cls._listed(choices)
            known = labels if isinstance(labels, list) else ()
            described = {label: text for label, text in described.items() if text and label in known}
        return {**given, "choices": choices, "descriptions": described}

    @field_validator("choices", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        if isinstance(given, str):  # a label that holds a comma goes in double quotes
            line = " ".join(given.removeprefix("@").splitlines())
            given = next(csv.reader([line], skipinitialspace=True), None) or [""]
        if not isinstance(given, list | tuple):
            return given
        if any(isinstance(each, bool) for each in given):
            raise ValueError("YAML reads yes, no, true and false as switches, so put such a label in quotes")
        return [str(each).strip() if isinstance(each, str | int | float) else each for each in given]

    @model_validator(mode="after")
    def _has_a_form(self) -> Self:
        try:
            stated_form(self.choices, self.answer_type)
        except MGVError as error:
            raise ValueError(str(error)) from None
        return self


def text_or_file(given: str) -> str:
    """The text itself, or what the file holds if it is `@path`. `@@` stands for a first `@` of the text."""
    if not given.startswith("@") or given.startswith("@@"):
        return given.removeprefix("@")
    path = Path(given[1:]).expanduser()
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise MGVError(
            f"cannot read {path}: {error.strerror}. Write @@ for a text that starts with @"
        ) from None
    if len(data) > _MOST_BYTES:
        raise MGVError(
            f"{path} is larger than {_MOST_BYTES:,} bytes, which is the limit for a file given with @"
        )
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise MGVError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    if not text.strip():
        raise MGVError(f"{path} is empty")
    return text.replace("\r\n", "\n").strip()
