"""Agreement of our grading with published verdicts on model solutions to GSM8K or BIG-Bench Hard.

It prints each verdict that differs. The solutions to GSM8K are example_model_solutions.jsonl of
openai/grade-school-math (Cobbe et al. 2021). The others are code-davinci-002's outputs in
suzgunmirac/BIG-Bench-Hard (Suzgun et al. 2022), 30 for each task, given as lines with `task`, `question`,
`answer`, `model_output` and `is_correct`.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mgv_llm.answers import clean_gold, equality_for, extract_answer


def graded_solutions(row: dict[str, Any]) -> Iterator[tuple[str, str, str, bool]]:
    """Each solution's name, text, gold and published verdict."""
    if "model_output" in row:
        yield row["task"], row["model_output"], row["answer"], row["is_correct"]
    for model, graded in row.items():
        if isinstance(graded, dict):
            yield model, graded["solution"], row["ground_truth"], graded["is_correct"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "file",
        type=Path,
        help="example_model_solutions.jsonl of openai/grade-school-math, "
        "or JSON lines with task, question, answer, model_output and is_correct",
    )
    parser.add_argument("--no-question", action="store_true", help="read each solution without its question")
    arguments = parser.parse_args()
    if not arguments.file.is_file():
        parser.error(f"no such file: {arguments.file}")
    agreed = total = 0
    for number, line in enumerate(arguments.file.read_text(encoding="utf-8").splitlines(), start=1):
        row = json.loads(line)
        for name, text, gold, published in graded_solutions(row):
            question = "" if arguments.no_question else row["question"]
            answer = extract_answer(text, question)
            total += 1
            if equality_for(question)(answer, gold := clean_gold(gold)) == published:
                agreed += 1
            else:
                print(f"line {number} {name}: read {answer!r}, gold {gold!r}, published {published}")
                print(f"    ends {text[-80:]!r}")
    print(f"agreement: {agreed} of {total} ({agreed / max(total, 1):.2%})")


if __name__ == "__main__":
    main()
