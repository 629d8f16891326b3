"""A user's own function, named in a config file or on the command line."""

import importlib
import runpy
from typing import Annotated, Any

from pydantic import Field

from mgv_llm.errors import MGVError

Reference = Annotated[str, Field(pattern=r"^.+:\w+$")]


def imported(reference: str, what: str) -> Any:
    """What `file.py:name` or `package.module:name` refers to. `what` says in an error what it was for."""
    source, _, name = reference.rpartition(":")
    if not source:
        raise MGVError(f"cannot load the {what} '{reference}': write it as file.py:name or module:name")
    try:
        names = runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))
    except Exception as error:  # the user's module may fail in any way
        raise MGVError(f"cannot load the {what} '{reference}': {error!r}") from error
    if not callable(names.get(name)):
        raise MGVError(f"cannot load the {what} '{reference}': {source} has no function or class '{name}'")
    return names[name]


def name_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)
