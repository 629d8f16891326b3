"""The worker's script: a JSON pair a line in, a verdict a line out. It ends when its parent's pipe closes."""

import json
import signal
import sys
from dataclasses import replace
from functools import partial
from typing import Any


def _limit(cpu_seconds: float) -> None:
    # With no handler the kernel ends the process, even inside one huge multiplication.
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_PROF, cpu_seconds)


def main(cpu_seconds: float) -> None:
    replies, sys.stdout = sys.stdout, sys.stderr
    try:
        import sympy
        from latex2sympy2_extended.latex2sympy2 import ConversionConfig
        from math_verify import LatexExtractionConfig, parse, parser, verify
    except ImportError as error:
        print(error, file=replies, flush=True)
        return

    latex = LatexExtractionConfig()
    # Units are compared before this, and what is left of them here may be a variable, as in 2m.
    latex = replace(latex, normalization_config=replace(latex.normalization_config, units=False))

    # math-verify has no setting for this, and would take R for r.
    parser.latex2sympy = partial(
        parser.latex2sympy, conversion_config=ConversionConfig(lowercase_symbols=False)
    )

    def parsed(side: str) -> Any:
        if " or " in side:  # inequalities, of which any may hold
            try:
                return [sympy.Union(*(parsed(each)[0].as_set() for each in side.split(" or ")))]
            except Exception:  # sympy has many ways to say that it cannot solve one
                return []
        # LaTeX only: the reader of plain expressions hands its text to sympy's eval.
        return parse(f"\\boxed{{{side}}}", [latex], "no_fallback", "first_match", None)

    def equal(answer: str, gold: str) -> bool:
        precision = {"float_rounding": 15, "numeric_precision": 50}
        return bool(
            verify(
                parsed(gold), parsed(answer), **precision, allow_set_relation_comp=True, timeout_seconds=None
            )
        )

    equal("(x+1)^2", "x^2+2x+1")  # lazy imports are no part of the first comparison's time
    print("ready", file=replies, flush=True)
    for line in sys.stdin:
        _limit(cpu_seconds)
        verdict = equal(*json.loads(line))
        _limit(0)
        print(verdict, file=replies, flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]))
