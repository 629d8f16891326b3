"""Which results' true answers would teach the most."""

from collections.abc import Sequence

import numpy as np

from mgv_llm.core.rational.regression import logit
from mgv_llm.core.records.result import Result
from mgv_llm.core.records.task import TASK_KINDS, question_key
from mgv_llm.knowledge.pools import TRAIN
from mgv_llm.monitor.question_form import form_of

_LEAST_DOUBT = 0.1  # a confidence that gold has not checked may be far too sure


def worth_labelling(results: Sequence[Result], labelled: Sequence[Result], count: int) -> list[Result]:
    """Up to `count` of the results, the most instructive first, given those that already have a label.

    Each is the one whose label would most narrow the correction of confidence (a greedy D-optimal design).
    That spreads the labels over sure and unsure answers, kinds of task and strategies.
    """
    known = {question_key(each.question) for each in labelled}
    fresh = {
        question_key(each.question): each
        for each in results
        if each.gold is None and each.trace.answer is not None and each.trace.lesson == TRAIN
    }
    pool = [each for key, each in fresh.items() if key not in known]
    strategies = sorted({each.strategy or "" for each in pool})

    def row(result: Result) -> np.ndarray:
        kind, chance = result.trace.kind or form_of(result.question).kind, result.confidence
        marks = [*(kind == each for each in TASK_KINDS), *(result.strategy == each for each in strategies)]
        features = np.array([1.0, np.clip(logit(chance), -3, 3) / 2, *np.multiply(marks, 0.3)])
        return features * max(chance * (1 - chance), _LEAST_DOUBT) ** 0.5

    if not pool:
        return []
    rows = np.array([*map(row, pool)])
    precision = np.eye(rows.shape[1]) + sum(np.outer(own, own) for own in map(row, labelled))
    chosen: list[int] = []
    for _ in range(min(count, len(pool))):
        news = (rows @ np.linalg.inv(precision) * rows).sum(1)
        news[chosen] = -1
        chosen.append(int(news.argmax()))
        precision += np.outer(rows[chosen[-1]], rows[chosen[-1]])
    return [pool[index] for index in chosen]
