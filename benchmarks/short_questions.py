"""Prints 200 problems, drawn at random from the shorter half of a recording: short_questions.py FILE"""

import json
import random
import sys

from mgv_llm.data.datasets import json_lines

if __name__ == "__main__":
    rows = sorted((row for _, row in json_lines(sys.argv[1])), key=lambda row: len(row["question"]))
    for row in random.Random(0).sample(rows[: len(rows) // 2], 200):
        print(json.dumps({"id": row["id"], "question": row["question"], "answer": row["gold"]}))
