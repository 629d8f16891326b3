"""After a set is solved: the problems that the larger model failed on, and the audit behind --match."""

import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from mgv_llm.answers import equality_for
from mgv_llm.control.solving.run import Run
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import Config
from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.rational.audit import allowance, audit_rates, to_check
from mgv_llm.core.records.result import AUDITED, NOT_ESCALATED, Attempt, Result
from mgv_llm.core.records.task import question_key
from mgv_llm.digest import seed_of
from mgv_llm.knowledge.fitting import episode_of, fit_policy
from mgv_llm.verify.belief import own_standing

# The promise allows a 10% risk. Less is used, because an exact bound would fail in a full 10% of runs.
_RISK = 0.05
_MOST_FITTED = 500  # problems
NO_PROMISE = "Nothing is promised"
_UNFINISHED = f"{NO_PROMISE}, since not every problem could go up. Run the same command again."
_OUT_OF_BUDGET = f"{NO_PROMISE}, since --budget was spent before the audit was over."
_UNANSWERED = f"{NO_PROMISE}, since too many problems have no answer from the larger model."


class Settled(NamedTuple):
    results: list[Result]
    promise: str | None = None  # what may be said of them under --match


def second_pass(
    solver: Solver, solved: Sequence[Result], budget: int | None, keep: Callable[[Result], None] | None = None
) -> Settled:
    """The results, in their order, with those that went up in place of their old selves.

    Which problems go up depends only on the seed and on the results, so a second call carries on the first.
    `budget` is the whole run's.
    """
    results, match, run = list(solved), solver.config.escalation.match, Run(solver)
    if budget is not None:
        spent = [*(each.tokens for each in results), *(meter.at_start for meter in solver.meters())]
        budget = max(budget - sum(each.generated for each in spent), 0)

    def send_up(places: Sequence[int], are_audits: bool) -> bool:
        nonlocal budget
        for at, result in run.send_up([results[place] for place in places], are_audits, budget, keep):
            if budget is not None:
                budget = max(budget - result.tokens.generated + results[places[at]].tokens.generated, 0)
            results[places[at]] = result
        return all(results[place].escalated for place in places)

    is_complete = send_up([at for at, each in enumerate(results) if each.trace.stop == NOT_ESCALATED], False)
    if match is None:
        return Settled(results)
    kept = [at for at, each in enumerate(results) if _is_audited_or_kept(each)]
    chances = dict(zip(kept, _own_chances([results[at] for at in kept], solver.config), strict=True))
    walk = sorted(kept, key=lambda at: (-chances[at], question_key(results[at].question), at))
    draws = [random.Random(seed_of(solver.options.seed, "audit", step)).random() for step in range(len(walk))]
    # A row that is known not to match uses up the allowance, and the audit then checks more of the rest.
    while (allowed := allowance(len(results), match) - sum(map(_is_unmatched, results))) >= 0 and is_complete:
        rates = audit_rates(allowed, _RISK)
        if not (wanted := to_check(draws, [_differs(results[at]) for at in walk], rates)):
            break
        is_complete = send_up([walk[place] for place in wanted], True)
    solver.knowledge.settle()
    if not is_complete:
        return Settled(results, _OUT_OF_BUDGET if budget == 0 else _UNFINISHED)
    return Settled(results, _promise(match, bool(rates)) if allowed >= 0 else _UNANSWERED)


def _is_unmatched(result: Result) -> bool:
    """No answer is never a match."""
    return bool(result.error) or (result.escalated and _larger_attempt(result).answer is None)


def _is_audited_or_kept(result: Result) -> bool:
    return not result.error and (not result.escalated or result.trace.stop == AUDITED)


def _own_chances(results: Sequence[Result], config: Config) -> list[float]:
    """The smaller model's chance of being right on each, by one fit that sees neither gold nor the audit.

    The rows' own confidences would rank less well, since the policy changed while they were written.
    """
    episodes = []
    for result in results:
        episode = episode_of(result)
        own = [replace(each, right=None) for each in episode.attempts if not is_larger(each.strategy)]
        episodes.append(replace(episode, attempts=own, graded=False))
    trust = fit_policy([], episodes[:: len(episodes) // _MOST_FITTED + 1], config).trust
    return [own_standing(episode, trust, config.strategies).belief.leader for episode in episodes]


def _own_answer(result: Result) -> str | None:
    """The smaller model's answer, from before the audit."""
    return result.trace.cycles[-2].answer if len(result.trace.cycles) > 1 else None


def _differs(result: Result) -> bool | None:
    """None if the larger model has not been asked. Where it gave no answer, ours differs from it.

    An attempt that ran out counts as a difference, since a budget may have cut it and so hidden one.
    """
    if not result.escalated:
        return None
    theirs, same = _larger_attempt(result), equality_for(result.question, result.trace.form)
    return theirs.ran_out or theirs.answer is None or not same(_own_answer(result), theirs.answer)


def _larger_attempt(result: Result) -> Attempt:
    return next(each for each in result.trace.attempts if is_larger(each.strategy))


def _promise(match: float, is_audited: bool) -> str:
    share = f"{match * 100:g}%"
    told = (
        f"With 90% probability, at least {share} of the answers match one attempt by the larger model"
        if is_audited
        else f"There are too few problems to prove a match of {share} from a sample, so all were escalated"
    )
    return f"{told}. That says nothing of whether they are true."
