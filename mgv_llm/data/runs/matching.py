"""Which problem a written row answers, when the input has been edited since."""

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result, with_attempts

Id = str | int | None


class Matching:
    """A row belongs to its question and proposal. Ids may be mere positions, which shift with an edit."""

    def __init__(self, problems: Mapping[Id, Problem]) -> None:
        self._problems = problems
        self._taken: set[Id] = set()

    def in_place(self, result: Result) -> Problem | None:
        """The problem that still has the row's id and question."""
        problem = self._problems.get(result.id)
        if problem is None or (problem.question, problem.proposed) != (result.question, result.proposed):
            return None
        self._taken.add(problem.id)
        return problem

    def elsewhere(self, result: Result) -> Problem | None:
        """A problem with the row's question that has no row. Call it after every call of `in_place`."""
        free = self._free[result.question, result.proposed]
        return free.popleft() if free else None

    def is_proposed_anew(self, result: Result) -> bool:
        """Whether the row checked a proposal, and the input still has one for its question."""
        return result.proposed is not None and result.question in self._checked

    @cached_property
    def _checked(self) -> set[str]:
        return {each.question for each in self._problems.values() if each.proposed is not None}

    @cached_property
    def _free(self) -> dict[tuple[str, str | None], deque[Problem]]:
        free: dict[tuple[str, str | None], deque[Problem]] = defaultdict(deque)
        for problem in self._problems.values():
            if problem.id not in self._taken:
                free[problem.question, problem.proposed].append(problem)
        return free


def is_regraded(result: Result, problem: Problem) -> bool:
    if result.trace.feedback:  # the user gave this gold later, and so it outranks the input's
        return False
    aliases = () if problem.gold is None else problem.aliases
    return (result.gold, result.aliases) != (problem.gold, aliases)


def revised(result: Result, problem: Problem) -> Result:
    """The result under the problem's present id and columns, graded by its present gold."""
    result = replace(result, id=problem.id, columns=dict(problem.columns))
    if not is_regraded(result, problem):
        return result
    if problem.gold is not None:
        return labelled(result, problem.gold, problem.aliases)
    trace = with_attempts(result.trace, lambda attempt: replace(attempt, right=None))
    return replace(result, gold=None, aliases=(), correct=None, trace=replace(trace, right=None))
