"""A check of your own: the Verifier is told that every answer here is a whole number below 1,000."""

from mgv_llm import MGV
from mgv_llm.extend import Review


def in_range(review: Review) -> float:
    return float(review.number is not None and review.number in range(1000))


if __name__ == "__main__":
    agent = MGV.from_pretrained(store=":memory:", checks=[in_range], effort="low")
    result = agent.solve("A box holds 23 pencils. Tom takes 8. How many are left?")
    for attempt in result.trace.attempts:
        print(attempt.answer, attempt.checks)
