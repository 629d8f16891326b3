"""`mgv export`: results as a training set, in the conversational formats of the TRL library."""

import json
import logging
import sys
from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mgv_llm.core.files import replacing
from mgv_llm.core.records.result import Result
from mgv_llm.data.runs.output import table_of
from mgv_llm.data.runs.results_file import ELSEWHERE, read_results
from mgv_llm.data.runs.sidecars import rows_of
from mgv_llm.errors import MGVError
from mgv_llm.generate.prompts import stated_question

log = logging.getLogger(__name__)
# TRL tells one format from another by these names, so no column of the user's may have them.
_RESERVED = ("messages", "prompt", "completion", "chosen", "rejected", "label")
_CUT = "a thought that was ended early (monitor.whole_thoughts: true keeps every thought whole)"


def export(
    results: Annotated[str, Argument(metavar="RESULTS", help="A results file or table.")],
    *,
    kind: Annotated[
        str,
        Option(
            "--as",
            help="messages: each question with a solution, for fine-tuning. "
            "prompts: each question with its answer as a pseudo-label, for reinforcement learning.",
        ),
    ] = "messages",
    out: Annotated[Path | None, Option(help="The file of JSON lines. [default: stdout]")] = None,
    min_confidence: Annotated[
        float, Option(min=0, max=1, help="Leave out answers that are less sure.")
    ] = 0.5,
    min_difficulty: Annotated[float, Option(min=0, max=1, help="Leave out easier problems.")] = 0.0,
    max_difficulty: Annotated[float, Option(min=0, max=1, help="Leave out harder problems.")] = 1.0,
) -> None:
    """Write the trustworthy results as a training set."""
    if kind not in ("messages", "prompts"):
        raise MGVError(f"--as must be messages or prompts, not {kind!r}")
    out = None if out is None or str(out) == "-" else out.expanduser()
    if out and out.is_file() and out.stat().st_size and not _is_export(out):
        raise MGVError(f"{out} already holds something else. {ELSEWHERE}")
    if out and (table_of(out) or out.suffix in (".gz", ".bz2", ".xz")):
        raise MGVError(f"a training set is JSON lines, so call it {out.with_suffix('.jsonl').name}")

    def objection(result: Result) -> str | None:
        solving = result.trace.solving
        tests = {
            "no answer": result.answer is None or result.error,
            "an answer that its label shows to be wrong": result.correct is False,
            f"a confidence below --min-confidence {min_confidence:g}": result.confidence < min_confidence,
            "a difficulty outside the range": not min_difficulty <= result.difficulty <= max_difficulty,
            "no whole solution that agrees with the answer": kind == "messages" and not result.solution,
            _CUT: kind == "messages" and solving and solving.exit,
        }
        return next((reason for reason, applies in tests.items() if applies), None)

    fates: Counter[str | None] = Counter()
    with replacing(out, rows_of(results)) if out else nullcontext(sys.stdout.buffer) as stream:
        for result in read_results(results):
            fates[reason := objection(result)] += 1
            if reason is None:
                stream.write(f"{json.dumps(_example(result, kind))}\n".encode())
        left_out = "".join(f"; {count:,} had {reason}" for reason, count in fates.most_common() if reason)
        if not fates[None]:
            raise MGVError(f"{results} has no row to export{left_out}")
    log.info("exported %s of %s rows%s", f"{fates[None]:,}", f"{fates.total():,}", left_out)


def _example(result: Result, kind: str) -> dict[str, Any]:
    trace = result.trace
    asked = stated_question(result.question, trace.instructions, trace.form, trace.descriptions)
    turns = [{"role": "user", "content": asked}]
    if kind == "messages" and (attempt := trace.solving):
        # A program's answer is what it printed, which its text does not say.
        ending = f"\n\nThe answer is {result.answer}." * (attempt.form == "code")
        turns.append({"role": "assistant", "content": attempt.text.strip() + ending})
    example: dict[str, Any] = {"messages" if kind == "messages" else "prompt": turns, "id": result.id}
    example |= {name: getattr(result, name) for name in ("answer", "confidence", "agreement", "difficulty")}
    for name, value in result.columns.items():
        while name in example or name in _RESERVED:
            name = f"source_{name}"
        example[name] = value
    return example


def _is_export(path: Path) -> bool:
    with open(path, "rb") as file:
        start = file.readline(1 << 24)
    return start.startswith((b'{"messages": [', b'{"prompt": [')) and b'"agreement": ' in start
