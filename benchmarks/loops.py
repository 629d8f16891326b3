"""How often the rules for circling cut a real solution: python -m benchmarks.loops FILE

The file is GSM8K's example_model_solutions.jsonl.
"""

import json
import re
import sys
from pathlib import Path

from mgv_llm.core.protocol.cut import loops

_TOKEN = re.compile(r"\d| ?[^\W\d]+| ?[^\w\s]+|\s|_")  # a digit a token, as most tokenizers now have it
_JOINED = 40  # solutions that stand in for one long thought


def loop_cuts(path: Path) -> None:
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    solutions = [each for row in rows for each in row.values() if isinstance(each, dict)]
    right = [row["ground_truth"] for row in rows] + [s["solution"] for s in solutions if s["is_correct"]]
    wrong = [each["solution"] for each in solutions if not each["is_correct"]]
    joined = ["\n\n".join(right[at : at + _JOINED]) for at in range(0, len(right), _JOINED)]
    for name, texts, thought in (("right", right, False), ("wrong", wrong, False), ("joined", joined, True)):
        print(f"{name}: {sum(_is_cut(text, thought) for text in texts)} of {len(texts):,} are cut")


def _is_cut(text: str, thought: bool) -> bool:
    pieces: list[str] = []
    for piece in _TOKEN.findall(text):
        pieces.append(piece)
        if loops(pieces, thought):
            return True
    return False


if __name__ == "__main__":
    loop_cuts(Path(sys.argv[1]))
