"""The share of the right programs in published recordings that run in the sandbox and give their answer."""

import argparse
import ast
import gzip
import json
import math
import statistics
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from mgv_llm.answers import answers_equal, extract_answer
from mgv_llm.core.protocol.scheduler import Scheduler
from mgv_llm.generate.programs import answering, python_in

# How far from the gold each source let a right answer be, as a share of it.
TOLERANCES = {"theoremqa": 0.04, "faithful-gsm8k": 1e-3}


def right_programs(path: Path) -> Iterator[tuple[str, str, str]]:
    """Each program that its source marked right, with the question and the gold.

    Some replies to a request for a program are prose, and those are left out.
    """
    with gzip.open(path, "rt", encoding="utf-8") as lines:
        for problem in map(json.loads, lines):
            for attempt in problem["attempts"]:
                is_wanted = attempt["method"] == "program" and attempt["correct"] and attempt["text"]
                if is_wanted and (source := python_in(attempt["text"])):
                    yield source, problem["question"], problem["gold"]


def is_right(output: str, question: str, gold: str, tolerance: float) -> bool:
    answer = extract_answer(f"The answer is {output}", question)
    return answers_equal(answer, gold) or any(
        is_near(literal(each), literal(gold), tolerance) for each in (output, answer or "")
    )


def literal(text: str) -> object:
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return None


def is_near(given: object, gold: object, tolerance: float) -> bool:
    if isinstance(given, list | tuple) and isinstance(gold, list | tuple):
        return len(given) == len(gold) and all(map(is_near, given, gold, [tolerance] * len(gold)))
    numbers = isinstance(given, int | float) and isinstance(gold, int | float)
    return numbers and math.isclose(given, gold, rel_tol=tolerance, abs_tol=1e-9)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds recordings/NAME.jsonl.gz")
    parser.add_argument("--causes", type=int, default=8, help="how many of the commonest failures to list")
    arguments = parser.parse_args()
    for name, tolerance in TOLERANCES.items():
        if not (path := arguments.data / "recordings" / f"{name}.jsonl.gz").is_file():
            parser.error(f"no such file: {path}")
        seconds, errors, right = [], Counter[str](), 0
        for source, question, gold in right_programs(path):
            began = time.perf_counter()
            outcome = Scheduler(None).run(answering(source))
            seconds.append(time.perf_counter() - began)
            if outcome.error:
                errors[outcome.error[:70]] += 1
            else:
                right += is_right(outcome.output, question, gold, tolerance)
        total, ran = len(seconds), len(seconds) - errors.total()
        print(
            f"{name}: of {total:,} right programs, {ran:,} run ({ran / total:.1%}) and {right:,} give the "
            f"right answer ({right / total:.1%}); median {statistics.median(seconds) * 1000:.1f} ms"
        )
        for error, count in errors.most_common(arguments.causes):
            print(f"  {count:5} {error}")


if __name__ == "__main__":
    main()
