"""The figures on thinking in docs/strategies.md. No real thinking model is run.

python -m benchmarks.thinking choice       when to think, on a scripted model
python -m benchmarks.thinking loops FILE   cuts of real solutions, from GSM8K's example_model_solutions.jsonl

The scripted model shows the mechanism, and predicts nothing about a real one. On 100 sums with no labels, mgv
thought about 87% of the hard ones and 4% of the easy ones, and got 95% right for 1,284 tokens each. Always
thinking got 100% for 2,464, never thinking 79% for 344, and one thought 94% for 1,226.
"""

import json
import re
import sys
from pathlib import Path
from statistics import fmean

from mgv_llm.core.protocol.loops import loops
from tests.thinker import Thinker, first_run, is_hard, thought_in

_PROBLEMS = 100
_ALWAYS = {"monitor": {"skip_thinking": False}}
_LOW = {"effort": "low"}
_WAYS = {
    "`mgv`": {},
    "`mgv`, always thinking": {"config": _ALWAYS},
    "`mgv --effort low`": {"config": _LOW},
    "`mgv --effort low`, always thinking": {"config": _ALWAYS | _LOW},
    "`mgv`, never thinking": {"thinks": False},
    "one thought (`single`)": {"controller": "single"},
}
_TOKEN = re.compile(r"\d| ?[^\W\d]+| ?[^\w\s]+|\s|_")  # a digit a token, as most tokenizers now have it
_JOINED = 40  # solutions that stand in for one long thought


def choice() -> None:
    print("| way | right | tokens | easy ones thought about | hard ones |\n| --- | --- | --- | --- | --- |")
    for name, way in _WAYS.items():
        results, right = first_run(Thinker(), _PROBLEMS, **way)
        easy, hard = (
            fmean(thought_in(r) for r in results if is_hard(r.question) == k) for k in (False, True)
        )
        tokens = fmean(result.tokens.generated for result in results)
        print(f"| {name} | {right:.0%} | {tokens:,.0f} | {easy:.0%} | {hard:.0%} |", flush=True)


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
    match sys.argv[1:]:
        case ["choice"]:
            choice()
        case ["loops", file]:
            loop_cuts(Path(file))
        case _:
            sys.exit(__doc__)
