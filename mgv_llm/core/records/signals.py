"""What was noticed and measured of one attempt."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Annotated, Any, TypeVar

from pydantic import GetPydanticSchema, PlainSerializer
from pydantic_core import core_schema


@dataclass(frozen=True, slots=True)
class Signals:
    """None is a signal that does not apply, or that the backend cannot give."""

    # How it was written.
    glance: bool | None = None  # it is the Monitor's bare answer
    marked: bool | None = None  # a phrase or a box marks its answer as final
    repeat: bool | None = None  # it is word for word an earlier sample
    closed: bool | None = None  # it had to be made to answer; false if its thought ended well
    looped: bool | None = None  # of an unfinished attempt; false if it only had no more room
    timed_out: bool | None = None  # its program did
    mended: bool | None = None  # its program failed, and was written again

    # Its length, as a logarithm: the second if it was asked to think, and otherwise the first.
    tokens: float | None = None
    thought_tokens: float | None = None

    # Its tokens' probabilities. A sureness is the inverse hyperbolic sine of an answer's log-odds.
    logprob: float | None = None  # the mean
    logprob_spread: float | None = None
    token_entropy: float | None = None  # the mean
    certainty: float | None = None  # DeepConf's, in the least certain stretch
    answer_sureness: float | None = None
    sureness: float | None = None  # of a glance
    entropy_sureness: float | None = None  # of a glance, as the entropy of its tokens implies it
    thought_odds: float | None = None  # the log-odds of the surest probe that held

    # The evidence of the checks, which verify/checks.py explains.
    answered: float | None = None
    kind: float | None = None
    finished: float | None = None
    agreement: float | None = None
    arithmetic: float | None = None
    slip: float | None = None
    grounded: float | None = None
    coverage: float | None = None
    copied: float | None = None
    zero: float | None = None
    sign: float | None = None
    whole: float | None = None
    size: float | None = None
    self_check: float | None = None
    reasoning_utility: float | None = None

    # The scores of the user's checks, a search's figures, and whatever else a stored row holds.
    others: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, named: Mapping[str, float]) -> "Signals":
        known: dict[str, Any] = {x: kind(named[x]) for x, kind in _KINDS.items() if x in named}
        return cls(**known, others={name: value for name, value in named.items() if name not in known})

    @property
    def named(self) -> dict[str, float]:
        """Those that are present, as a row stores them and as a regression weighs them."""
        present = {name: float(x) for name, x in zip(_KINDS, _values(self), strict=True) if x is not None}
        return {**present, **self.others}

    def plus(self, *found: "Signals") -> "Signals":
        """These signals, with the found ones rounded and laid over them."""
        return Signals.of(
            self.named | {name: round(x, 4) for each in found for name, x in each.named.items()}
        )

    def __repr__(self) -> str:
        return f"Signals({self.named})"


_KINDS = {each.name: bool if each.type == bool | None else float for each in fields(Signals)[:-1]}
_values = attrgetter(*_KINDS)


def _finite(values: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity, so a signal that overflowed is written as a missing one."""
    return {name: x for name, x in values.items() if isinstance(x, str) or math.isfinite(x)}


_IN_A_ROW = core_schema.no_info_after_validator_function(
    Signals.of,
    core_schema.dict_schema(core_schema.str_schema(), core_schema.float_schema()),
    serialization=core_schema.plain_serializer_function_ser_schema(lambda signals: _finite(signals.named)),
)
_Value = TypeVar("_Value")
Finite = Annotated[dict[str, _Value], PlainSerializer(_finite)]
StoredSignals = Annotated[Signals, GetPydanticSchema(lambda *_: _IN_A_ROW)]
