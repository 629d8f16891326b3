"""`--dry-run`: the problems as they were read."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from mgv_llm.answers import form_in_force
from mgv_llm.core.config import Config
from mgv_llm.core.records.problem import Problem, fault_of

log = logging.getLogger(__name__)
_LONG_QUESTION = 12_000  # characters; about what a context of 4,096 tokens holds


def show_problems(problems: Sequence[Problem], config: Config) -> None:
    for problem in problems:
        row = {"id": problem.id, "question": problem.question, "gold": problem.gold}
        print(json.dumps(row | _further_fields(problem, config)))
    _warn_of_faults(problems)


def _further_fields(problem: Problem, config: Config) -> dict[str, Any]:
    """What a dry run shows of a problem only where there is any."""
    form = form_in_force(config.task.form, problem.form)
    found = {
        "proposed": problem.proposed,
        "aliases": problem.aliases,
        "form": form and {name: value for name, value in asdict(form).items() if value},
        "instructions": config.task.instructions,
        "error": fault_of(problem),
    }
    return {name: value for name, value in found.items() if value}


def _warn_of_faults(problems: Sequence[Problem]) -> None:
    if faults := [f"id {each.id}: {fault}" for each in problems if (fault := fault_of(each))]:
        log.warning("%d of the problems would fail with an error; the first is %s", len(faults), faults[0])
    sound = (each for each in problems if not fault_of(each))
    longest = max(sound, key=lambda each: len(each.question), default=None)
    if longest and len(longest.question) > _LONG_QUESTION:
        size = f"{len(longest.question):,} characters"
        log.warning("the longest question, id %s, has %s; the model's context must hold it", longest.id, size)
