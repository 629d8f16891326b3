"""Tokens as money, spent and still to be spent."""

import math
import time
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from mgv_llm.backends.cost_cap import Account
from mgv_llm.backends.remote.meter import Meter
from mgv_llm.core.config import Config
from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.result import Result
from mgv_llm.errors import MGVError

_FORECAST_SAMPLE = 16  # problems


def cost_of(tokens: Tokens, prices: Prices) -> float:
    return prices.cost(tokens.generated, tokens.prompt, tokens.prompt_cached)


def cost_of_row(result: Result, prices: Prices | None) -> float:
    """It is 0 without prices. A larger model without its own costs its assumed multiple of these."""
    if not prices:
        return 0.0
    own, share = cost_of(result.own_tokens, prices), result.larger
    if not share:
        return own
    return own + (share.price_ratio * cost_of(share.tokens, prices) if share.cost is None else share.cost)


def priced(result: Result, prices: Prices | None) -> dict[str, Any]:
    """What prices, and a second model, add to a row of a results file."""
    added: dict[str, Any] = {}
    if prices:
        added["cost"] = {"amount": round(cost_of_row(result, prices), 10), "currency": prices.currency}
    if share := result.larger:
        own = round(cost_of(result.own_tokens, prices), 10) if prices else None
        theirs = round(added["cost"]["amount"] - own, 10) if prices else None
        added["by_model"] = [
            {"model": result.model, "tokens": asdict(result.own_tokens), "cost": own},
            {"model": share.model, "tokens": asdict(share.tokens), "cost": theirs},
        ]
    return added


def figure(amount: float) -> str:
    """An amount to the cent, or to three figures where that is finer."""
    exponent = int(f"{amount:e}".partition("e")[2])
    return f"{amount:,.{max(2, 2 - exponent)}f}"


def money(amount: float, prices: Prices) -> str:
    return f"{figure(amount)} {prices.currency}"


def check_cap(amount: float | None, config: Config, is_remote: bool) -> None:
    if amount is None:
        return
    if not 0 <= amount < math.inf:
        raise MGVError(f"--max-cost must be an amount of money, such as 2.50, not {amount:g}")
    if (config.server.prices if is_remote else config.prices) is None:
        raise MGVError(
            "--max-cost needs the model's prices for a million tokens. Write them in a file, as in "
            "'server: {prices: {prompt: 1.25, generated: 10}}', and name that file with --config"
        )
    if config.escalation.model and not config.escalation.server.prices:
        raise MGVError("--max-cost needs the larger model's prices too, under escalation.server.prices")


def spending(account: Account) -> str:
    """What is known to have been spent, beside the cap if there is one."""
    cap, spent = account.cap.amount, max(account.cap.spent - account.cap.reserved, 0.0)
    return f"{figure(spent)}{f' of {figure(cap)}' if cap < math.inf else ''} {account.prices.currency}"


def set_aside(account: Account) -> str:
    """A sentence, after a space, on what else counts against the cap. It is empty if nothing does."""
    amount = money(account.cap.reserved, account.prices)
    told = f" Another {amount} is set aside for calls that broke off uncounted, which the server may bill."
    return told * bool(account.cap.reserved)


def bill(meter: Meter, prices: Prices | None) -> str:
    """All that a server has charged since the command began."""
    billed, start = meter.billed, meter.at_start
    counts = billed.generated, billed.prompt, billed.prompt_cached, meter.cache_writes
    cost = f"{money(prices.cost(*counts), prices)} for " if prices else ""
    unknown = f"; the server gave no count for {meter.unknown_calls:,} more calls, which it may also bill"
    return (
        f"{cost}{billed.generated:,} generated and {billed.prompt:,} prompt tokens this time, "
        f"of which {start.generated:,} and {start.prompt:,} at start-up"
    ) + unknown * bool(meter.unknown_calls)


class Forecast:
    """What a run will cost and how long it will take.

    Short problems finish first, so the finished ones are no fair sample. The first ones to begin are, once
    all of them have finished.
    """

    def __init__(self, ids: Iterable[object] = ()) -> None:
        self._places = {key: place for place, key in enumerate(ids)}
        self._costs: dict[int, float] = {}  # of the finished problems that come after an unfinished one
        self._first = self._furthest = 0  # how many in a row have finished, and the last place that has
        self._cost_of_first = self._cost = 0.0
        self._began = time.monotonic()

    def add(self, key: object, cost: float) -> None:
        if (place := self._places.get(key)) is not None:
            self._costs[place], self._furthest = cost, max(self._furthest, place + 1)
            self._cost += cost
        while self._first in self._costs:
            self._cost_of_first += self._costs.pop(self._first)
            self._first += 1

    @property
    def is_ready(self) -> bool:
        return self._first >= max(min(_FORECAST_SAMPLE, len(self._places) // 2), 1)

    def total(self, spent: float) -> float:
        """`spent` may include earlier starts, and the calls of unfinished problems."""
        mean, begun = self._cost_of_first / self._first, self._furthest - self._first
        # The problems that have begun cost the mean too, of which the finished among them are paid.
        owed = max(mean * begun - (self._cost - self._cost_of_first), 0.0)
        return spent + owed + mean * (len(self._places) - self._furthest)

    @property
    def seconds_left(self) -> float:
        done = (self._first + self._furthest) / 2
        return (time.monotonic() - self._began) * (len(self._places) - done) / done
