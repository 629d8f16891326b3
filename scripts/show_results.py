"""Tell a newcomer what a run of labelled problems shows: python scripts/show_results.py RESULTS"""

import sys
import textwrap
from collections.abc import Iterator
from statistics import fmean

from mgv_llm.answers import answers_equal, format_number
from mgv_llm.answers.arithmetic import NotArithmetic, equations_in, evaluate
from mgv_llm.apps.cli.terminal import plain
from mgv_llm.backends.locating import CAPABLE_MODEL
from mgv_llm.core.records.result import Result
from mgv_llm.data.runs.results_file import read_results

NEXT = f"""\
The demo model is tiny, and these problems are easy. To go on:
  source .venv/bin/activate
  mgv report {{results}}    # every attempt of this run, as a web page

For real work, take a thinking model:
  mgv run problems.csv --out results.jsonl --model {CAPABLE_MODEL}"""


def table(results: list[Result]) -> Iterator[str]:
    yield "The answers, from the most to the least sure:"
    for result in sorted(results, key=lambda each: -each.confidence):
        question = textwrap.shorten(result.question.partition("\n")[0], 76, placeholder=" ...")
        verdict = "right" if result.correct else "WRONG"
        yield f"  {result.confidence:4.0%}  {verdict}  {(result.answer or '-')[:8]:<8}  {question}"


def confidence(results: list[Result]) -> Iterator[str]:
    for word, correct in (("right", True), ("wrong", False)):
        if own := [each.confidence for each in results if each.correct == correct]:
            yield f"{len(own)} of {len(results)} answers are {word}, with mean confidence {fmean(own):.0%}."
    if wrong := sum(not each.correct for each in results):
        doubted = sorted(results, key=lambda each: each.confidence)[:wrong]
        found = sum(not each.correct for each in doubted)
        yield f"Checking only the {wrong} least sure would find {found} of the wrong ones."


def slips(result: Result) -> Iterator[tuple[str, str, str]]:
    """The text, the expression and its true value, for each wrong sum that the Verifier marked."""
    for attempt in result.trace.attempts:
        if attempt.signals.slip:
            for equation in equations_in(attempt.working):
                try:
                    value = format_number(evaluate(equation.expression))
                except NotArithmetic:
                    continue
                if not equation.right:
                    yield " ".join(attempt.text.split()), equation.expression, value


def caught(results: list[Result]) -> Iterator[str]:
    """The plainest case: one that ended well, whose expression was right, in few words."""
    found = [(result, *slip) for result in results for slip in slips(result)]
    if not found:
        yield "The Verifier found no wrong sum in this run."
        return
    result, text, expression, value = max(
        found, key=lambda each: (each[0].correct, answers_equal(each[3], each[0].gold), -len(each[1]))
    )
    count, verdict = len({each[0].id for each in found}), "right" if result.correct else "wrong"
    yield f"The Verifier caught a wrong sum in {count} of the problems. For example:"
    yield f"  Problem   {result.question}"
    yield f"  Model     {textwrap.shorten(text, 200, placeholder=' ...')}"
    yield f"  Verifier  {expression} is {value}, so that attempt failed its check."
    yield f"  Answer    {result.answer} after {result.attempts} attempts, which is {verdict}."


def main() -> None:
    (path,) = sys.argv[1:]
    results = [each for each in read_results(path) if each.correct is not None]
    for part in (table, confidence, caught):
        print("\n" + plain("\n".join(part(results))))
    print("\n" + NEXT.format(results=path))


if __name__ == "__main__":
    main()
