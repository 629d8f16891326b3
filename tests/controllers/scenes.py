"""Solvers whose strategies and beliefs a test sets itself, so that no test rests on a tuned default."""

import math
from dataclasses import replace

from mgv_llm.config import Config
from mgv_llm.rational.regression import Weights
from tests.fakes import is_self_check, solve_all, solver_for

QUESTION = "Ana has 12 pens and buys 5 more. How many pens has she now?"
RIGHT = "So it is 12 + 5 = 17. The answer is 17."
WRONG = "So it is 12 - 5 = 7. The answer is 7."
OTHER = "So it is 12 * 5 = 60. The answer is 60."
SLIP = "So it is 12 + 5 = 18. The answer is 18."
BLANK = "I cannot tell."
DIAGNOSES = ["routine", "unfamiliar", "unsure_how", "many_steps", "hard_arithmetic"]
_SETTINGS = {
    "monitor": {"probe_tokens": 0, "cut": False, "hidden_probe": False},
    "generation": {"max_attempts": 6, "temperatures": [0, 0.7], "allowances": [1], "samples": [1]},
    "verifier": {"self_check": False, "reasoning_utility": False},
    "cost": {"token_price": 1e-4, "prompt_weight": 0},
}


def config(strategies=None, **sections):
    """Each strategy's system prompt is its name, by which a script tells them apart."""
    usual = {"max_tokens": 64, "prior_success": 0.6, "prior_tokens": 16, "treats": DIAGNOSES}
    own = {name: {**usual, "system": name, **given} for name, given in (strategies or {"plain": {}}).items()}
    settings = {**_SETTINGS, "baseline": {"strategy": next(iter(own))}}
    settings |= {name: {**settings.get(name, {}), **given} for name, given in sections.items()}
    return Config.model_validate({**settings, "strategies": own})


def constant(probability):
    return Weights((), (), (math.log(probability / (1 - probability)),))


def sure(text, confidence):
    """A reply to which a `staged` solver gives this confidence, if it stands alone."""
    return text, (math.log(confidence / (1 - confidence)) - 5) / 5


def staged(script, settings=None, difficulty=0.2, agent=None, abilities=None, **options):
    """A frozen solver: difficulty is given, and an answer's log-odds are 5 + 5 × its mean log-probability."""
    solver = solver_for(script, settings or config(), abilities=abilities, learn=False, **options)
    policy = solver.knowledge.policy
    beliefs = {"confidence": Weights(("logprob",), (0.0,), (5.0, 5.0)), **(agent or {})}
    solver.knowledge.policy = replace(
        policy, labels=1000, task=constant(difficulty), agent=replace(policy.agent, **beliefs)
    )
    return solver


def in_turn(*replies, verdict="Yes"):
    """A script that gives these replies one after another, and then repeats the last."""
    left = list(replies)

    def script(request):
        if is_self_check(request):
            return verdict
        if not request.max_tokens:
            return ""
        return left.pop(0) if len(left) > 1 else left[0]

    return script


def solve(solver, controller="mgv", question=QUESTION, budget=None):
    (result,) = solve_all(solver, [question], controller, budget)
    return result


def shown(result, quantity):
    return [cycle.quantities.get(quantity) for cycle in result.trace.cycles]


def generated(solver):
    return sum(reply.usage.generated for reply in solver.backend.replies)
