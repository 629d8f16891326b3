"""The default controller: Monitor-Generate-Verify, with each decision made by its value of computation."""

from mgv_llm.backends.protocol.requests import Steps
from mgv_llm.control.loops.chooser import Choice
from mgv_llm.control.loops.mind import Ending, Mind


def mgv(mind: Mind) -> Steps[Ending]:
    """Look, choose how and how hard to think, verify, and stop when more costs more than it is worth."""
    feeling = yield from mind.look()
    choice = mind.chooser.choose(feeling.diagnosis)
    while True:
        why = _reason_for(choice, bool(mind.attempts))
        attempts = yield from mind.generator.run(choice.strategy, choice.controls, feeling, cut=True)
        attempts = yield from mind.verifier.judge(attempts)
        after = mind.monitor.update(feeling, attempts, mind.verifier.confidence)
        following, price = mind.chooser.choose(after.diagnosis), mind.chooser.price  # γ
        gain, cost = following.forecast.gain, price * following.forecast.cost
        mind.note(
            feeling,
            why,
            attempts,
            voc=choice.forecast.value(price),
            lvoc=choice.lvoc,
            token_price=price,
            gain_of_more=gain,
            cost_of_more=cost,
        )
        if mind.attempts_left <= 0:
            why = "Went on to the last attempt, to learn what further attempts are worth."
            return Ending("attempts", why if mind.context.runs_to_limit else "Reached the limit on attempts.")
        if mind.chooser.is_spent(following.strategy):
            return Ending("nothing_new", "Any further attempt would only repeat an earlier one.")
        to_learn = mind.context.runs_to_limit or (len(mind.attempts) == 1 and mind.context.cross_checks)
        if gain <= cost and not to_learn:
            why = f"Another attempt would add {gain * 100:.2g} points of accuracy, and cost {cost * 100:.2g}."
            return Ending("not_worth_more", why)
        feeling, choice = after, following


def _reason_for(choice: Choice, is_retry: bool) -> str:
    role = "second opinion" if is_retry else "start"
    return (
        f"{choice.strategy} is the best {role} for its cost: expected to be right "
        f"{choice.forecast.success:.0%} of the time, for about {choice.forecast.cost:.0f} tokens."
    )
