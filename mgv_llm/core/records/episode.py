"""The work on one problem, as far as anything is learned from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mgv_llm.core.records.result import Attempt
from mgv_llm.core.records.task import Form


@dataclass(frozen=True, slots=True)
class Episode:
    """One problem's attempts so far. Only a graded episode says which of them were right."""

    form: Form
    cues: Mapping[str, float]
    attempts: Sequence[Attempt]  # the glance first, if there was one
    graded: bool = False
