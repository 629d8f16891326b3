"""A scripted thinking model, and a mix of easy and hard sums for it. Its skills are made up."""

import random
import re
from dataclasses import dataclass, replace

from mgv_llm.core.protocol.requests import Abilities
from mgv_llm.core.records.problem import Problem
from tests.fakes import is_self_check, solve_all, solver_for, unlabelled

THINKS = Abilities(hidden=False, thinks=True)
_WORDS = ("so", "maybe", "then", "but", "check", "again", "this", "that", "gives", "wait", "hence")


def is_hard(question):
    return int(re.findall(r"\d+", question)[0]) % 10 < 3


def mixed_sums(count, start=0):
    """Three in ten are hard, and nothing in their wording shows it."""
    pairs = ((n + 13, 2 * n + 5) for n in range(start, start + count))
    return [
        Problem(f"Ana has {a} pens and buys {b} more. How many pens has she now?", str(a + b), a)
        for a, b in pairs
    ]


@dataclass(frozen=True)
class Thinker:
    """Each pair is for an easy problem and a hard one. Only its probes' probabilities say anything."""

    quick: tuple = (0.93, 0.2)  # the chance of a right answer without a thought
    thoughtful: tuple = (0.98, 0.85)
    thought: tuple = (600, 1800)  # its median length
    same_slip: float = 0.3  # the share of wrong answers that are the problem's one tempting mistake
    reply: int = 100
    knows_at: float = 0.4  # the share of a thought after which its probes have its answer
    early: float = -1.5  # the log-probability of a probe before that
    late: float = -1e-5

    def __call__(self, request):
        if is_self_check(request):
            return "Yes"
        prompt = request.prompt
        first, second = map(int, re.findall(r"\d+", prompt.message)[:2])
        hard, closed = is_hard(prompt.message), "</think>" in prompt.opening
        # A thought opens with its seed, so that it goes on in the same way after a pause.
        seed = int(begun[1]) if (begun := re.match(r"<think> t(\d+)", prompt.opening)) else request.seed
        dice = random.Random(repr((prompt.message, prompt.system, prompt.think, seed)))
        thinks, skill = prompt.think, (self.thoughtful if prompt.think else self.quick)[hard]
        off = 0 if dice.random() < skill else 1 if dice.random() < self.same_slip else dice.randint(2, 30)
        length, so_far = round(self.thought[hard] * dice.lognormvariate(0, 0.5)), len(prompt.opening.split())
        knows = so_far >= self.knows_at * length
        off += 0 if knows or not closed else 31 + so_far % 7
        total = first + second + off
        if prompt.opening.endswith("\\boxed"):
            return f"{{{total}}}$.", self.late if knows else self.early
        if "**Final Answer**" in prompt.opening:
            return "}\n</think>" if knows else "}\nWait"
        if prompt.opening == "The answer is":  # a glance, which is right far less often than any working
            return (
                f" {first + second + (0 if dice.random() < self.quick[hard] / 2 else dice.randint(1, 30))}.",
                -0.4,
            )
        if worked_out := re.search(r"= (\d+)$", prompt.opening):  # by the calculator
            return f". The answer is {worked_out[1]}.", -0.4
        if prompt.opening.endswith("The answer is"):
            return f" {total}.", -0.4
        sentences = (f"{' '.join(dice.choices(_WORDS, k=10))}." for _ in range(length // 10))
        thought = f"<think> t{seed} {' '.join(sentences)} </think> " * (thinks and not closed)
        words = " ".join(dice.choices(_WORDS, k=self.reply))
        slip = f" + {off}" * bool(off)
        if "solution()" in prompt.message:
            said = f"```python\ndef solution():\n    # {words}\n    return {first} + {second}{slip}\n```"
        elif "program" in prompt.system:
            said = f"```python\n'{words}'\nprint({first} + {second}{slip})\n```"
        elif "expression" in prompt.system:
            said = f"{prompt.opening * (not closed)} {first} + {second}{slip}"
        else:
            working = f"{words} {first} + {second}{slip} = {total}."
            said = f"{working * ('alone' not in prompt.message)} The answer is {total}."
        return thought + said, -0.4


def first_run(model, count, controller="mgv", config=None, thinks=True):
    """The results from an empty store with no labels, and the share of them that are right."""

    def without_thought(request):
        return model(replace(request, prompt=replace(request.prompt, think=False)))

    problems = mixed_sums(count)
    solver = solver_for(
        model if thinks else without_thought, config, abilities=replace(THINKS, thinks=thinks)
    )
    results = solve_all(solver, unlabelled(problems), controller)
    return results, sum(r.answer == p.gold for r, p in zip(results, problems, strict=True)) / count


def thought_in(result):
    return any("<think>" in attempt.text for attempt in result.trace.attempts)
