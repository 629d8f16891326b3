"""The worker's script: a JSON pair a line in, a verdict a line out. It ends when its parent's pipe closes."""

import json
import signal
import sys


def _limit(cpu_seconds: float) -> None:
    # With no handler the kernel ends the process, even inside one huge multiplication.
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_PROF, cpu_seconds)


def main(cpu_seconds: float) -> None:
    replies, sys.stdout = sys.stdout, sys.stderr
    try:
        from math_verify import LatexExtractionConfig, parse, verify
    except ImportError as error:
        print(error, file=replies, flush=True)
        return

    def equal(answer: str, gold: str) -> bool:
        # LaTeX only: the reader of plain expressions hands its text to sympy's eval.
        parsed = [
            parse(f"\\boxed{{{side}}}", [LatexExtractionConfig()], "no_fallback", "first_match", None)
            for side in (gold, answer)
        ]
        return bool(verify(*parsed, float_rounding=15, numeric_precision=50, timeout_seconds=None))

    equal("(x+1)^2", "x^2+2x+1")  # lazy imports are no part of the first comparison's time
    print("ready", file=replies, flush=True)
    for line in sys.stdin:
        _limit(cpu_seconds)
        verdict = equal(*json.loads(line))
        _limit(0)
        print(verdict, file=replies, flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]))
