"""What every part of a config has in common: strict keys, bounded numbers and readable faults."""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

Share = Annotated[float, Field(ge=0, le=1)]
Chance = Annotated[float, Field(gt=0, lt=1)]
Amount = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _suggest(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'; {cls._hint(str(key))}")
        return given

    @classmethod
    def _hint(cls, key: str) -> str:
        places = {name: name for name in cls.model_fields}
        for name, field in cls.model_fields.items():
            for inner in type(field.default).model_fields if isinstance(field.default, Section) else ():
                places.setdefault(inner, f"{name}.{inner}")
        close = difflib.get_close_matches(key, places, n=1)
        return (
            f"did you mean '{places[close[0]]}'?" if close else f"the keys are {', '.join(cls.model_fields)}"
        )


def explain(error: ValidationError) -> str:
    """The first fault that pydantic found, on one line."""
    first = error.errors()[0]
    place = ".".join(map(str, first["loc"]))
    return f"{place}{': ' if place else ''}{first['msg'].removeprefix('Value error, ')}"
