"""Whether a thinking model thinks, and at what effort: the paper's learned value of control.

Answering at less than full depth is a shortcut, and a shortcut must be earned. It is taken while deeper
thought seldom overturns its answers, and the more it saves, the more of that is tolerated. A random few
problems try a shortcut that is not earned, or check one that is, so that the store keeps learning.
"""

from functools import cached_property
from typing import cast

from mgv_llm.core.config.thinking import DEEPEST, DEPTHS, QUICK
from mgv_llm.core.protocol.requests import Reasoning
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.policy import Shortcut
from mgv_llm.verify.verifier import Verifier

_PRIOR_CHECKS = 8  # what the prior share of overturned answers weighs
_USUAL_COST = {QUICK: 0.25, "low": 0.4, "medium": 0.6}  # as a share of the next depth's, until both are seen
_ENOUGH_COSTS = 5  # answers
_MOST_QUICK = 3  # attempts


class Depth:
    """The depth at which one problem is being worked on. It starts as low as is earned, and only rises."""

    def __init__(self, context: Context, verifier: Verifier) -> None:
        self._context, self._verifier = context, verifier
        abilities = context.abilities
        # A thought that can be paused is watched instead of being given an effort.
        self._has_efforts = abilities.efforts and not abilities.continues and context.config.monitor.enabled
        can_skip = abilities.thinks and abilities.skips_thinking and context.config.monitor.may_skip
        self._depths = [QUICK] * can_skip + [*(DEPTHS[1:] if self._has_efforts else [DEEPEST])]
        self._least = 0  # the place below which it may not be, once a check has begun

    @property
    def now(self) -> str:
        """Quick attempts that disagree lead to a thought, and a second thought is deeper than the first."""
        attempts, place = self._verifier.attempts, max(self._start, self._least)
        limit = min(_MOST_QUICK, max(self._context.config.attempt_limit - 1, 1))
        if self._depths[place] == QUICK and (self._is_contested or len(attempts) >= limit):
            place += 1
        if thoughts := [each for each in attempts if self._context.thinks(each.strategy)]:
            used = thoughts[-1].controls.reasoning
            place = max(place, self._depths.index(used) + 1 if used in self._depths else len(self._depths))
        return self._depths[min(place, len(self._depths) - 1)]

    def narrowed(self, names: list[str]) -> list[str]:
        """Those of the strategies that suit the present depth."""
        thinking = [name for name in names if self._context.thinks(name)]
        if self.now == QUICK:
            return [name for name in names if name not in thinking] or thinking
        # Worked examples show no thought, so a model that is given them often skips its own.
        strategies = self._context.config.strategies
        thinking = [name for name in thinking if not strategies[name].examples] or thinking
        if self._thoughts:
            return thinking
        # A first thought is about the answer. One about how to write a program is longer, and hard to probe.
        return [name for name in thinking if strategies[name].form == "text"] or thinking or names

    def effort_for(self, name: str) -> Reasoning | None:
        if not (self._has_efforts and self._context.thinks(name)):
            return None
        return cast(Reasoning, self._depths[1] if self.now == QUICK else self.now)

    @property
    def may_skip(self) -> bool:
        """Whether an answer may be given with no thought behind it."""
        return not self._context.abilities.thinks or self.now == QUICK

    @property
    def owes_thought(self) -> bool:
        """Whether only quick attempts have been made, and they disagree."""
        context, attempts = self._context, self._verifier.attempts
        return (
            self._is_contested and self._can_think and not any(context.thinks(x.strategy) for x in attempts)
        )

    @property
    def has_thought_enough(self) -> bool:
        config = self._context.config
        return config.generation.max_attempts is None and self._thoughts >= config.effort_level.thoughts

    def begin_check(self) -> bool:
        """Go one depth deeper, and say so, if the answer in hand is a shortcut's and must be checked."""
        context, attempts = self._context, self._verifier.attempts
        last = attempts[-1] if attempts else None
        depth = (last.controls.reasoning or DEEPEST) if last and context.thinks(last.strategy) else QUICK
        is_shortcut = depth in self._depths[:-1] and self._can_think
        if not is_shortcut or self._least or len(attempts) >= context.config.attempt_limit:
            return False
        if not self._is_earned(depth) or context.draws_check(self._records[depth].checks):
            self._least = self._depths.index(depth) + 1
        return bool(self._least)

    @property
    def reason(self) -> str:
        """Why a first thought is made, as a sentence to put before the choice of strategy."""
        if self.now == QUICK or self._thoughts or QUICK not in self._depths:
            return ""
        if self._least:
            return "A thought checks the quick answer, from which the store learns. "
        if self._verifier.attempts:
            return "The quick attempts did not settle it. "
        return f"Thinking overturns about {self._overturned(QUICK):.0%} of quick answers on such tasks. "

    @cached_property
    def _start(self) -> int:
        first = next(
            at for at, depth in enumerate(self._depths) if depth == DEEPEST or self._is_earned(depth)
        )
        return first - (
            first > 0 and self._context.draws_check(self._records[self._depths[first - 1]].checks)
        )

    @property
    def _is_contested(self) -> bool:
        return len({each.group for each in self._verifier.attempts} - {None}) > 1

    @property
    def _can_think(self) -> bool:
        return any(map(self._context.thinks, self._context.usable))

    @property
    def _records(self) -> dict[str, Shortcut]:
        return self._context.policy.shortcuts[self._context.task.form.kind]

    @property
    def _thoughts(self) -> int:
        return sum(self._context.thinks(x.strategy) and x.answer is not None for x in self._verifier.attempts)

    def _is_earned(self, depth: str) -> bool:
        own, deeper = (self._records[each] for each in (depth, self._depths[self._depths.index(depth) + 1]))
        share = _USUAL_COST[depth]
        if min(own.answers, deeper.answers) >= _ENOUGH_COSTS and deeper.cost:
            share = own.cost / own.answers / (deeper.cost / deeper.answers)
        return self._overturned(depth) <= self._context.config.effort_level.tolerance * (1 - share)

    def _overturned(self, depth: str) -> float:
        task, record = self._context.task, self._records[depth]
        asked = "label" if task.answer_form and task.answer_form.labels else task.form.kind
        prior = self._context.config.priors.overturned[asked if depth == QUICK else depth]
        return (record.overturned + _PRIOR_CHECKS * prior) / (record.checks + _PRIOR_CHECKS)
