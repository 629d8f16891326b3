"""Puts the figures, the traces, the style and the scripts into one file."""

import base64
import hashlib
import json
import zlib
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from mgv_llm.apps.report.figures import costs, figures
from mgv_llm.apps.report.pairing import Pair, comparison, difference, paired
from mgv_llm.apps.report.verdicts import CONFIDENT, EASY, fault, outcome
from mgv_llm.core.records.result import PASS_MARK, Result, parse_result
from mgv_llm.data.datasets import json_lines
from mgv_llm.data.runs.doubts import doubts
from mgv_llm.data.runs.table_names import rows_of
from mgv_llm.errors import MGVError
from mgv_llm.verify.proposal import answer_proposed

_SCRIPTS = (
    "base.js",
    "charts.js",
    "headlines.js",
    "breakdown.js",
    "problem.js",
    "table.js",
    "triage.js",
    "main.js",
)
_BLOCK = 25  # problems whose traces are compressed together


def render(path: Path, other: Path | None = None) -> str:
    """The HTML of the report on a results file, compared with `other` if that is given."""
    paths = [path, other] if other else [path]
    runs, spent = zip(*map(_read, paths), strict=True)
    pairs: list[Pair] = paired(*runs) if other else [(result, None) for result in runs[0]]
    # Files of one name are told apart by their folders. No more of a path goes into a page to be shared.
    parts = 2 if other and other.name == path.name else 1
    data = {
        "runs": [
            {"name": "/".join(each.parts[-parts:]), **figures(results), "costs": costs(paid)}
            for each, results, paid in zip(paths, runs, spent, strict=True)
        ],
        "comparison": comparison(pairs) if other else None,
        "problems": [
            {
                "question": next(filter(None, pair)).question,
                "sides": [each and _row(each) for each in pair[: len(runs)]],
                "difference": difference(pair) if other else None,
            }
            for pair in pairs
        ],
        "marks": {"pass": PASS_MARK, "easy": EASY, "confident": CONFIDENT},
        "block": _BLOCK,
    }
    style, script = _asset("style.css"), "\n".join(map(_asset, _SCRIPTS))
    return Template(_asset("page.html")).substitute(
        style=style,
        style_hash=_hash(style),
        script=script,
        script_hash=_hash(script),
        data=_json(data).replace("<", "\\u003c"),  # so that no text can close the element that holds it
        traces="\n".join(_trace_blocks(pairs)),
    )


def _read(path: Path) -> tuple[list[Result], list[object]]:
    """The results, and what each row says that it cost."""
    results, paid, path = [], [], Path(rows_of(path))
    for line, row in json_lines(path):
        results.append(parse_result(row, f"{path}, line {line},"))
        paid.append(row.get("cost"))
    if not results:
        raise MGVError(f"{path} holds no results")
    for result in results:
        if not (0 <= result.confidence <= 1 and 0 <= result.difficulty <= 1):
            raise MGVError(f"{path}, id {result.id}, is damaged: confidence and difficulty must be 0 to 1")
    return results, paid


def _row(result: Result) -> dict[str, Any]:
    """What the table shows and searches. Of a worked proposal, that is its answer."""
    proposed = result.proposed
    return {
        "id": "" if result.id is None else str(result.id),
        "answer": result.answer,
        "gold": result.gold,
        "outcome": outcome(result),
        "fault": fault(result),
        "doubts": doubts(result),
        "confidence": result.confidence,
        "difficulty": result.difficulty,
        "strategy": result.strategy,
        "tokens": result.tokens.generated,
        "stop": result.trace.stop,
        "escalated": result.escalated,
        "proposed": proposed and (answer_proposed(proposed, result.question, result.trace.form) or proposed),
        "proposed_confidence": result.proposed_confidence,
    }


def _trace_blocks(pairs: Sequence[Pair]) -> Iterator[str]:
    """Compressed JSON lines, one a problem, which the page leaves alone until a problem is opened."""
    for start in range(0, len(pairs), _BLOCK):
        lines = (_json([each and _details(each) for each in pair]) for pair in pairs[start : start + _BLOCK])
        packed = base64.b64encode(zlib.compress("\n".join(lines).encode())).decode()
        yield f'<script type="text/plain" class="traces">{packed}</script>'


def _details(result: Result) -> dict[str, Any]:
    row = result.to_dict()
    row["trace"].pop("cues")  # with a hidden-state probe they outweigh all the rest
    return {name: row.get(name) for name in ("trace", "tokens", "calibrated", "error")}


def _json(value: object) -> str:
    try:
        return json.dumps(value, separators=(",", ":"), allow_nan=False)
    except ValueError:  # a browser's JSON has no NaN or Infinity
        return _json(json.loads(json.dumps(value), parse_constant=lambda _: None))


def _asset(name: str) -> str:
    return files("mgv_llm.apps.report").joinpath("assets").joinpath(name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
