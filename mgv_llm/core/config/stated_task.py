"""The task, as the user states it."""

import csv
from pathlib import Path
from typing import Any, Self

from pydantic import field_validator, model_validator

from mgv_llm.answers.form import AnswerForm, stated_form
from mgv_llm.core.config.section import Section
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError


class TaskConfig(Section):
    instructions: str = ""
    choices: tuple[str, ...] = ()
    answer_type: str | None = None
    template: str | None = None

    @property
    def form(self) -> AnswerForm | None:
        return stated_form(self.choices, self.answer_type)

    @property
    def name(self) -> str | None:
        """The same for two tasks that ask the same of the model. It is None if nothing is stated."""
        stated = self.instructions.split(), sorted(self.choices), self.answer_type
        return digest(*stated)[:8] if any(stated) else None

    @field_validator("choices", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        if isinstance(given, str):  # a label that holds a comma goes in double quotes
            given = next(csv.reader([" ".join(given.splitlines())], skipinitialspace=True), None) or [""]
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
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise MGVError(
            f"cannot read {path}: {error.strerror}. Write @@ for a text that starts with @"
        ) from None
    except UnicodeDecodeError:
        raise MGVError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    if not text.strip():
        raise MGVError(f"{path} is empty")
    return text.replace("\r\n", "\n").strip()
