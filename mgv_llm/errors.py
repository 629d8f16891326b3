"""The errors a user can act on. The CLI prints their message and exits 2."""

import importlib
import shlex
from types import ModuleType
from typing import Literal

# How a call ended badly: a filter stopped it, the model or the server refused it, the server cut its prompt,
# the model's numbers were corrupted, the server was too busy, or it gave an ending that we do not know.
BadEnding = Literal["filtered", "refused", "truncated", "corrupted", "overloaded", "unknown"]


class MGVError(Exception):
    """Bad input, configuration, model or store. The message names the cause."""


class BackendError(MGVError):
    """One model call failed. `passing` is true when the same call may succeed later.

    `generated` and `prompt` are the tokens that it was billed for all the same. `ending` names how it
    ended, where that is known, and the message then says which setting or action would help.
    """

    def __init__(
        self,
        message: str,
        *,
        passing: bool = False,
        generated: int = 0,
        prompt: int = 0,
        ending: BadEnding | None = None,
    ) -> None:
        super().__init__(message)
        self.passing, self.generated, self.prompt = passing, generated, prompt
        self.ending = ending


class RunStopped(MGVError):
    """No call can succeed until someone acts: the quota is spent, the key refused or the server gone."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """The optional module, or an error that names the command which installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MGVError(f"{purpose} needs {module}, which is missing. {how_to_install(extra)}") from error


def how_to_install(extra: str) -> str:
    """It names the extra's own libraries, since a package of our name on an index would be a stranger's."""
    from importlib.metadata import requires

    parts = (each.partition(";") for each in requires("mgv-llm") or ())
    wanted = [name.strip() for name, _, marker in parts if f'extra == "{extra}"' in marker]
    return f"Install the '{extra}' extra with: pip install {shlex.join(wanted)}"


class OutOfBudget(Exception):
    """No token may be generated any more."""
