"""The writer of each kind of strategy. A user's own has the same signature."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from mgv_llm.answers import visible
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.signals import Signals
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.generate import programs
from mgv_llm.generate.draft import Draft
from mgv_llm.generate.search import search
from mgv_llm.generate.writing import Solution, Writing

_MEND = (
    "That program failed: {error}. Write it again so that it runs, with nothing but plain Python and math."
)


def text(writing: Writing) -> Steps[Solution]:
    return Solution((yield from writing.write()))


def with_calculator(writing: Writing) -> Steps[Solution]:
    return Solution((yield from writing.write(calculator=True)))


def expression(writing: Writing) -> Steps[Solution]:
    """One arithmetic expression, which is evaluated for the model."""
    draft = yield from writing.write()
    working, value = programs.expression_in(visible(draft.text)) if draft.finish == "stop" else ("", "")
    if not value:
        return Solution(draft, "", "")
    shown = draft.plus_text(f"{'' if draft.text.endswith(' ') else ' '}= {value}")
    return Solution(shown, f"The answer is {value}.", working)


def python(writing: Writing) -> Steps[Solution]:
    """A program, which is run in the sandbox. Any error but a time-out goes back to the model once."""
    opening = writing.request.prompt.opening
    solution, error = yield from _run((yield from writing.write()), opening)
    room = writing.request.max_tokens - writing.usage.generated
    if error and room > 0:
        said = solution.draft.text.rpartition(programs.FENCE)[0] + programs.FENCE
        asked = writing.follow_up(said, _MEND.replace("{error}", error))
        again = replace(asked, prompt=replace(asked.prompt, opening=opening), max_tokens=room)
        # If there is no room for that in the budget or the context, only this attempt fails.
        with contextlib.suppress(OutOfBudget, BackendError):
            mended, _ = yield from _run((yield from writing.write(again)), opening)
            shown = mended.draft.after_text(f"{solution.draft.text}\n\n")
            return replace(mended, draft=shown, signals=replace(mended.signals, mended=True))
    return solution


def _run(draft: Draft, opening: str) -> Steps[tuple[Solution, str | None]]:
    """The program with what it printed, and an error to mend. Only a whole program gives an answer."""
    shown = draft.after_text(opening)
    is_cut = draft.finish != "stop"
    source = programs.python_in(visible(shown.text, not is_cut), is_cut)
    if not source:
        return Solution(shown, "", ""), None
    outcome = yield from programs.answering(source)
    shown = replace(shown, finish="stop")  # at most the words after the program were cut
    fence = f"\n{programs.FENCE}" * (shown.text.count(programs.FENCE) % 2)
    closed = fence.lstrip() if shown.text.endswith("\n") else fence
    shown = shown.plus_text(
        f"{closed}\n{'Error' if outcome.error else 'Output'}: {outcome.error or outcome.output}"
    )
    if outcome.timed_out:
        return Solution(shown, "", "", Signals(timed_out=True)), None
    if outcome.error:
        return Solution(shown, "", ""), outcome.error
    return Solution(shown, f"The answer is {outcome.output}", source), None


WRITERS: dict[str, Callable[[Writing], Steps[Solution]]] = {
    "text": text,
    "calculator": with_calculator,
    "search": search,
    "program": expression,
    "python": python,
}
