"""Baselines that work on one answer at a time. None of them monitors, cuts or learns."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

from mgv_llm.backends.protocol import Request, Steps
from mgv_llm.controllers.mind import Ending, Mind
from mgv_llm.errors import BackendError
from mgv_llm.result import PASS_MARK, Attempt, Controls
from mgv_llm.verify.asking import follow_up, self_check

_CRITIQUE = 'Check that solution for mistakes. Describe any that you find, or reply "No mistakes."'
_REFINE = "Using that feedback, solve the problem again.\n\n"
_CRITIQUE_TOKENS = 128


def _keeps_its_answer(controller: Callable[[Mind], Steps[Ending]]) -> Callable[[Mind], Steps[Ending]]:
    """A conversation that outgrows the context ends with the answer it has, as it does under `mgv`."""

    @functools.wraps(controller)
    def guarded(mind: Mind) -> Steps[Ending]:
        try:
            return (yield from controller(mind))
        except BackendError as error:
            if error.passing or not mind.cycles:
                raise
            return Ending("refused", f"The model could not go on: {error}")

    return guarded


def single(mind: Mind) -> Steps[Ending]:
    """One greedy attempt."""
    attempt = yield from _attempt(mind, Controls())
    mind.note(None, "The fixed strategy, once.", [attempt], (attempt.answer, _fluency(attempt)))
    return Ending("attempts", "One attempt is all that this controller makes.")


@_keeps_its_answer
def generate_verify(mind: Mind) -> Steps[Ending]:
    """Generate, ask the model whether that is right, and try again if not. The best-rated answer stands."""
    settings = mind.config.baseline
    prompt = mind.generator.request(settings.strategy).prompt
    best: tuple[str | None, float] = None, 0.0
    for done in range(settings.rounds):
        attempt = yield from _attempt(mind, Controls(settings.temperature if done else 0.0))
        if attempt.answer is not None and best[0] is None:
            best = attempt.answer, 0.0
        mind.note(None, "The fixed strategy.", [attempt], best)  # it stands if the budget ends in the check
        if attempt.answer is None:
            continue
        yes = (yield from self_check(mind.context, prompt, attempt)) or 0.0
        best = max(best, (attempt.answer, yes), key=lambda rated: rated[1])
        mind.cycles.pop()
        mind.note(
            None,
            "The fixed strategy.",
            [replace(attempt, checks={"self_check": yes})],
            best,
            threshold=PASS_MARK,
        )
        if yes >= PASS_MARK:
            return Ending("verified", "The model judged its answer correct.")
    return Ending("attempts", "The model accepted none of its answers.")


@_keeps_its_answer
def self_refine(mind: Mind) -> Steps[Ending]:
    """Critique and rewrite until the model finds no mistake (Madaan et al. 2023)."""
    settings = mind.config.baseline
    first = request = mind.generator.request(settings.strategy)
    why = "The fixed strategy."
    leader: tuple[str | None, float] = None, 0.0
    for done in range(1, settings.rounds + 1):
        attempt = yield from _attempt(mind, Controls(), request)
        leader = leader if attempt.answer is None else (attempt.answer, _fluency(attempt))
        mind.note(None, why, [attempt], leader)
        if done == settings.rounds:
            break
        asked = replace(follow_up(request.prompt, attempt.text, _CRITIQUE), think=False)
        critique = (yield from mind.context.ask(Request(asked, _CRITIQUE_TOKENS))).text
        if "no mistake" in critique.lower():
            return Ending("verified", "The model found no mistake.")
        again = follow_up(asked, critique, _REFINE + first.prompt.message)
        request = replace(
            first, prompt=replace(again, opening=first.prompt.opening, think=first.prompt.think)
        )
        why = f"Rewritten after the critique: {critique.strip()}"
    return Ending("attempts", "Reached the limit on rounds.")


def _attempt(mind: Mind, controls: Controls, request: Request | None = None) -> Steps[Attempt]:
    (attempt,) = yield from mind.generator.run(mind.config.baseline.strategy, controls, request=request)
    return mind.verifier.count(attempt)


def _fluency(attempt: Attempt) -> float:
    """The geometric mean of the tokens' probabilities: the usual uncalibrated confidence."""
    return 0.0 if attempt.answer is None else math.exp(attempt.signals.get("logprob", math.log(0.5)))
