"""Solvers whose strategies and beliefs a test sets itself, so that no test rests on a tuned default."""

import math
from dataclasses import replace

from mgv_llm.core.config import Config
from mgv_llm.core.rational.agreement import Dependence
from mgv_llm.core.records.policy import Skill, StrategyProfile, Trust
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
    "generation": {"max_attempts": 6, "temperatures": [0, 0.7], "allowance": 1, "samples": 1},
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


def sure(text, confidence):
    """A reply to which a `staged` solver gives this confidence, if it stands alone."""
    knows = (confidence - 0.01) / 0.99  # a blind guess is right one time in a hundred
    return text, (math.log(knows / (1 - knows)) - 5) / 5 if knows > 0 else -4.0


ONLY_ECHOES = 1e9  # so that an answer's confidence does not rise when its method gives it again


def staged(
    script, settings=None, difficulty=0.2, agent=None, abilities=None, threshold=0.9, echo=0.2, **options
):
    """A frozen solver of this difficulty. A lone answer's log-odds are 5 + 5 × its mean log-probability."""
    solver = solver_for(script, settings or config(), abilities=abilities, learn=False, **options)
    policy = solver.knowledge.policy
    usual = math.log((1 - difficulty) / difficulty) - 5
    priors = {
        name: math.log(s.prior_success / (1 - s.prior_success))
        for name, s in solver.config.strategies.items()
    }
    behind = {name: level - max(priors.values()) for name, level in priors.items()}
    trust = Trust(
        {kind: dict.fromkeys(own, Skill(5.0, 0.0, 1.0)) for kind, own in policy.trust.skills.items()},
        {
            name: StrategyProfile(profile.tokens, profile.cost, usual + behind[name])
            for name, profile in policy.trust.profiles.items()
        },
        {"logprob": (5.0, 0.0)},
        Dependence((echo, 0.05, 0.0), 0.0),
    )
    solver.knowledge.policy = replace(
        policy,
        labels=1000,
        trust=trust,
        thresholds=dict.fromkeys(policy.thresholds, threshold),
        agent=replace(policy.agent, correction=None, surest=1, **agent or {}),
    )
    return solver


def reworded(text, number):
    """The same solution and as many words, but not word for word."""
    return text.replace("So", "So" + "," * number)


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
