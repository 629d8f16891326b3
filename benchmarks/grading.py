"""Agreement of our grading with the published verdicts on GSM8K model solutions."""

import argparse
import json
from pathlib import Path

from mgv_llm.answers import answers_equal, clean_gold, extract_answer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="example_model_solutions.jsonl of openai/grade-school-math")
    path = parser.parse_args().file
    if not path.is_file():
        parser.error(f"no such file: {path}")
    agreed = total = 0
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), start=1):
        row = json.loads(line)
        gold = clean_gold(row["ground_truth"])
        for model, graded in row.items():
            if not isinstance(graded, dict):
                continue
            answer = extract_answer(graded["solution"])
            total += 1
            if answers_equal(answer, gold) == graded["is_correct"]:
                agreed += 1
            else:
                print(
                    f"line {number} {model}: read {answer!r}, gold {gold!r}, published {graded['is_correct']}"
                )
                print(f"    ends {graded['solution'][-80:]!r}")
    print(f"agreement: {agreed} of {total} ({agreed / max(total, 1):.2%})")


if __name__ == "__main__":
    main()
