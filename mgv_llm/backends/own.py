"""A backend that a user wrote."""

from typing import Any

from mgv_llm.backends.locating import named_model
from mgv_llm.core.config import Config
from mgv_llm.core.config.references import imported
from mgv_llm.core.protocol.requests import Abilities, Backend
from mgv_llm.errors import MGVError

_METHODS = ("submit", "poll", "cancel")


def is_meant_as_backend(given: Any) -> bool:
    return any(hasattr(given, name) for name in _METHODS)


def checked(backend: Any) -> Backend:
    """The backend itself. What it lacks is said now, and not in the middle of a run."""
    name, capacity = getattr(backend, "name", None), getattr(backend, "capacity", None)
    needs = {
        "a `name`": isinstance(name, str) and name,
        "a `capacity` of 1 or more": isinstance(capacity, int) and capacity > 0,
        "`abilities`": isinstance(getattr(backend, "abilities", None), Abilities),
        **{f"a `{method}` method": callable(getattr(backend, method, None)) for method in _METHODS},
    }
    if lacks := [need for need, met in needs.items() if not met]:
        raise MGVError(f"{type(backend).__name__} is not a backend: it needs {' and '.join(lacks)}")
    return backend


def open_own(reference: str, model: str | None, config: Config, base_url: str | None) -> Backend:
    """What a user's function gives for the arguments that `open_backend` takes."""
    opener = imported(reference, "backend")
    try:
        backend = opener(named_model(model), config, base_url)
    except MGVError:
        raise
    except Exception as error:  # the user's code may fail in any way
        raise MGVError(f"cannot open the backend '{reference}': {error!r}") from error
    return checked(backend)
