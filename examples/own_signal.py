"""A signal of your own: the Monitor is told that a question with a negation in it is harder."""

import re

from mgv_llm import MGV
from mgv_llm.extend import Look


def no_negation(look: Look) -> float:
    return 0.1 if re.search(r"\b(not|never|except)\b", look.question) else 0.6


if __name__ == "__main__":
    agent = MGV.from_pretrained(store=":memory:", signals=[no_negation], effort="low")
    for result in agent.solve_many(["Is 7 an odd number?", "Is 7 not an odd number?"]):
        print(f"{result.question} difficulty {result.difficulty:.2f}", result.trace.cues["user:no_negation"])
