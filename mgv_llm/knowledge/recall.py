"""Finding the stored problems that are most like a new one: TF-IDF over words and word pairs."""

import itertools
import re
import zlib
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

import numpy as np

from mgv_llm.answers import numbers_in
from mgv_llm.core.records.task import Memory, Recalled

_VOCABULARY = 2**16
_TERMS = 160  # per problem
_RECALLED = 24
_CACHED = 4096  # questions; recall is built again from much the same ones at every fit
_WORD = re.compile(r"[\u3040-\u9fff]|[^\W\d]+|\d+(?:[.,]\d+)*")
_SAME_WORDS = 0.35  # similarity
_OTHER_SHAPE = 0.7  # a problem with another count of numbers is seldom solved the same way


class Recall:
    """The latest `capacity` memories, in fixed arrays, so that time and memory do not grow with the store."""

    def __init__(self, capacity: int, memories: Iterable[tuple[str, Memory]]) -> None:
        self._terms = np.zeros((capacity, _TERMS), np.uint16)  # term 0 is padding
        self._counts = np.zeros(capacity, int)
        self._frequency = np.zeros(_VOCABULARY)
        self._entries: list[tuple[str, Memory]] = []
        self._added = 0
        self._weighting: tuple[np.ndarray, np.ndarray] | None = None
        for key, memory in memories:
            self.add(key, memory)

    def add(self, key: str, memory: Memory) -> None:
        slot = self._added % len(self._terms)
        self._entries[slot : slot + 1] = [(key, memory)]
        self._frequency[self._terms[slot]] -= 1
        self._terms[slot], self._counts[slot] = _terms_of(memory.question), len(numbers_in(memory.question))
        self._frequency[self._terms[slot]] += 1
        self._frequency[0] = 0
        self._added += 1
        self._weighting = None

    def similar(self, key: str, question: str, count: int) -> list[Recalled]:
        """The nearest memories, never the question's own. `count` is how many numbers it holds."""
        if not self._entries:
            return []
        held, terms = self._terms[: len(self._entries)], _terms_of(question)
        if self._weighting is None:
            squares = np.log((len(held) + 2) / (self._frequency + 1)).astype(np.float32) ** 2
            squares[0] = 0
            self._weighting = squares, np.sqrt(squares.take(held).sum(1))
        squares, norms = self._weighting
        query = np.zeros(_VOCABULARY, np.float32)
        query[terms] = squares[terms]
        similarity = query.take(held).sum(1) / (norms * np.sqrt(query.sum()) + 1e-9)
        similarity *= np.where(self._counts[: len(held)] == count, 1, _OTHER_SHAPE)
        nearest, own = {}, _distinct_numbers(question)
        for slot in np.argsort(-similarity, kind="stable")[:_RECALLED]:
            other, memory = self._entries[slot]
            theirs = _distinct_numbers(memory.question)
            is_same = other == key or _may_be_reworded(own, theirs, float(similarity[slot]))
            if similarity[slot] > 0 and not is_same:
                nearest[other] = Recalled(memory, round(float(similarity[slot]), 4))
        return list(nearest.values())


def _may_be_reworded(ours: frozenset[Fraction], theirs: frozenset[Fraction], similarity: float) -> bool:
    """A rewording would hand over its answer, so one is assumed wherever it cannot be ruled out.

    Rewording keeps a problem's numbers, in any order, though it may add or drop one, such as a heading's.
    Without numbers only the words can tell.
    """
    fewer, more = sorted((ours, theirs), key=len)
    if not fewer:
        return similarity > _SAME_WORDS
    return fewer == more or (fewer < more and (len(fewer) > 1 or similarity > _SAME_WORDS))


@lru_cache(maxsize=_CACHED)
def _distinct_numbers(question: str) -> frozenset[Fraction]:
    return frozenset(numbers_in(question))


@lru_cache(maxsize=_CACHED)
def _terms_of(question: str) -> np.ndarray:
    words = ["#" if word[0].isdigit() else word for word in _WORD.findall(question[:4000].casefold())]
    phrases = [*words, *map(" ".join, itertools.pairwise(words))]
    # A long problem keeps its lowest hashes, so two long problems keep comparable samples.
    hashes = sorted({zlib.crc32(phrase.encode()) % (_VOCABULARY - 1) + 1 for phrase in phrases})[:_TERMS]
    return np.array(hashes + [0] * (_TERMS - len(hashes)), np.uint16)
