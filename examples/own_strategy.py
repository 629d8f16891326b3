"""A strategy of your own: the model first lists the facts, and then solves the problem from its list."""

from mgv_llm import MGV
from mgv_llm.extend import Solution, Steps, Strategy, Writing


def facts_first(writing: Writing) -> Steps[Solution]:
    facts = yield from writing.write()
    request = writing.follow_up(facts.text, f'{writing.question}\n\nEnd with "The answer is ...".')
    working = yield from writing.write(request)
    return Solution(working.after_text(f"{facts.text}\n\n"))


FACTS_FIRST = Strategy(
    prompt="{question}\n\nDo not solve this yet. List the facts that it gives.",
    writer=facts_first,
    max_tokens=200,
    prior_success=0.9,  # so high that it is tried first; the store then learns what it is worth
    prior_tokens=40,
)

if __name__ == "__main__":
    agent = MGV.from_pretrained(store=":memory:", strategies={"facts_first": FACTS_FIRST}, effort="low")
    result = agent.solve("Ana is older than Ben. Ben is older than Cy. Who is the oldest?")
    for attempt in result.trace.attempts:
        print(attempt.strategy, repr(attempt.text))
