"""Puts the figures, the traces, the style and the scripts into one file."""

import base64
import hashlib
import json
import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from mgv_llm.apps.report import figures
from mgv_llm.apps.report.figures import CONFIDENT, EASY, Pair
from mgv_llm.core.records.grading import judge_for
from mgv_llm.core.records.result import PASS_MARK, Result
from mgv_llm.data.runs.doubts import doubts
from mgv_llm.data.runs.results_file import read_rows
from mgv_llm.data.runs.sidecars import rows_of
from mgv_llm.errors import MGVError
from mgv_llm.verify.proposal import answer_proposed

_SCRIPTS = ("base", "charts", "headlines", "breakdown", "thought", "problem", "table", "triage", "main")
_MOST_GIB = 4  # of results in one file, all of which are held in memory
_BLOCK = 25  # problems whose traces are compressed together
_Prices = dict[int, tuple[float, str]]  # the amount and currency in each priced row, by its result's `id()`


def render(path: Path, other: Path | None = None) -> str:
    """The HTML of the report on a results file, compared with `other` if that is given."""
    paths = [path, other] if other else [path]
    prices: _Prices = {}
    runs = [_read(each, prices) for each in paths]
    pairs: list[Pair] = figures.paired(*runs) if other else [(result, None) for result in runs[0]]
    # Files of one name are told apart by their folders. No more of a path goes into a page to be shared.
    parts = 2 if other and other.name == path.name else 1
    data = {
        "runs": [
            {"name": "/".join(each.parts[-parts:]), **figures.figures(run), "costs": _totals(run, prices)}
            for each, run in zip(paths, runs, strict=True)
        ],
        "comparison": figures.comparison(pairs) | {"cost": _cost_difference(pairs, prices)}
        if other
        else None,
        "problems": [
            {
                "question": next(filter(None, pair)).question,
                "sides": [each and _row(each) for each in pair[: len(runs)]],
                "difference": figures.difference(pair) if other else None,
            }
            for pair in pairs
        ],
        "marks": {"pass": PASS_MARK, "easy": EASY, "confident": CONFIDENT},
        "block": _BLOCK,
    }
    style, script = _asset("style.css"), "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    return Template(_asset("page.html")).substitute(
        style=style,
        style_hash=_hash(style),
        script=script,
        script_hash=_hash(script),
        data=_json(data).replace("<", "\\u003c"),  # so that no text can close the element that holds it
        traces="\n".join(_trace_blocks(pairs)),
    )


def is_report(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(1000)
    return start.startswith(b"<!doctype html>") and b"<title>MGV report</title>" in start


def _read(path: Path, prices: _Prices) -> list[Result]:
    rows, results = rows_of(path), []
    if rows.is_file() and rows.stat().st_size > _MOST_GIB * 2**30:
        raise MGVError(f"{rows} is over {_MOST_GIB} GiB, the most that a report takes; give it fewer rows")
    for row, result in read_rows(path):
        if not (0 <= result.confidence <= 1 and 0 <= result.difficulty <= 1):
            raise MGVError(f"{path}, id {result.id}, is damaged: confidence and difficulty must be 0 to 1")
        results.append(result)
        match row.get("cost"):
            case {"amount": int(amount) | float(amount), "currency": str(name)} if 0 <= amount < math.inf:
                prices[id(result)] = amount, name
    if not results:
        raise MGVError(f"{path} holds no results")
    return results


def _totals(results: Sequence[Result], prices: _Prices) -> list[dict[str, Any]]:
    """The total in each currency, and the number of rows behind it."""
    amounts: dict[str, list[float]] = defaultdict(list)
    for amount, currency in filter(None, map(prices.get, map(id, results))):
        amounts[currency].append(amount)
    return [{"amount": sum(each), "currency": name, "rows": len(each)} for name, each in amounts.items()]


def _cost_difference(pairs: Sequence[Pair], prices: _Prices) -> dict[str, Any] | None:
    """A minus B in money, over the problems that both files price, if that is in one currency."""
    both = [(prices[id(a)], prices[id(b)]) for a, b in pairs if id(a) in prices and id(b) in prices]
    if len(both) < 2 or len(currencies := {name for pair in both for _, name in pair}) > 1:
        return None
    return {"currency": currencies.pop(), "interval": figures.interval([a[0] - b[0] for a, b in both])}


def _row(result: Result) -> dict[str, Any]:
    """What the table shows and searches. Of a worked proposal, that is its answer."""
    proposed, form = result.proposed, result.trace.form
    proposed = proposed and (answer_proposed(proposed, result.question, form) or proposed)
    is_right = proposed and result.gold and judge_for(result.question, result.gold, result.aliases, form)
    return {
        "id": "" if result.id is None else str(result.id),
        "answer": result.answer,
        "gold": result.gold,
        "outcome": figures.outcome(result),
        "fault": figures.fault(result),
        "doubts": doubts(result),
        "confidence": result.confidence,
        "difficulty": result.difficulty,
        "strategy": result.strategy,
        "tokens": result.tokens.generated,
        "stop": result.trace.stop,
        "escalated": result.escalated,
        "proposed": proposed,
        "proposal_right": is_right(proposed) if is_right else None,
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
    return files("mgv_llm.apps.report").joinpath("assets", name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
