"""A second, larger model that is opened when it is first needed, and the backend that serves both."""

import logging
import math
import os
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress

from mgv_llm.backends.cost_cap import Account, CapReached, capped
from mgv_llm.core.config import Config
from mgv_llm.core.config.escalation import LOCAL
from mgv_llm.core.protocol.requests import Abilities, Backend, Request, Response
from mgv_llm.core.protocol.routing import LargerRequest, Repeats
from mgv_llm.errors import BackendError, MGVError

log = logging.getLogger(__name__)
KEY_VARIABLE = "MGV_ESCALATE_API_KEY"
_RETRY_AFTER = 300.0  # seconds for which a larger model that failed is left alone

Opener = Callable[[str | None, Config, str | None], Backend]


class LargerModel:
    def __init__(self, opener: Callable[[], Backend], config: Config, is_remote: bool = False) -> None:
        settings, self._opener = config.escalation, opener
        self.name, self.prices = settings.model or "", settings.server.prices
        if self.prices and config.server.prices and self.prices.currency != config.server.prices.currency:
            raise MGVError("give the prices of both models in one currency")
        self.price_ratio = settings.ratio_of_prices(config.server.prices) or settings.price_ratio
        self.is_remote = is_remote
        self.repeats = Repeats()
        self.account: Account | None = None
        self.backend: Backend | None = None
        self._failure, self._failed_at = "", -math.inf

    @property
    def is_usable(self) -> bool:
        return time.monotonic() - self._failed_at > _RETRY_AFTER

    def reach(self) -> Abilities:
        if not self.is_usable:
            raise BackendError(self._failure, passing=True)
        if self.backend is None:
            try:
                with self.account.opening() if self.account else nullcontext():
                    backend = self._opener()
            except CapReached:
                raise
            except MGVError as error:
                raise self.failed(error) from None
            self.backend = capped(backend, self.account) if self.account else backend
        return self.backend.abilities

    def contact(self) -> None:
        """Make a server's start-up calls now. A local model still waits until it is needed."""
        if self.is_remote:
            with suppress(BackendError):
                self.reach()

    def failed(self, error: MGVError) -> BackendError:
        self._failure, self._failed_at = str(error), time.monotonic()
        log.warning("the larger model cannot be used, so the smaller one's answers stand: %s", error)
        return BackendError(self._failure, passing=True)


def larger_model(config: Config, base_url: str | None, opener: Opener) -> LargerModel | None:
    """The one that the config names, if any. It is where the first model is, unless it has an address."""
    settings = config.escalation
    if not settings.model:
        return None
    url = settings.url or settings.server.url or base_url
    url = None if url == LOCAL else url
    stated = {name: getattr(settings.server, name) for name in settings.server.model_fields_set}
    server = settings.server
    if url == base_url:
        server = config.server.model_copy(
            update={"prices": None, "identity": None, "abilities": None} | stated
        )
    elif url and "api_key_env" not in stated and (os.environ.get(KEY_VARIABLE) or not _has_usual_key(url)):
        server = server.model_copy(update={"api_key_env": KEY_VARIABLE})
    own = config.model_copy(
        update={"server": server, "model": config.model.model_copy(update={"thinks": None, "options": {}})}
    )
    if not (settings.ratio_of_prices(config.server.prices) or "price_ratio" in settings.model_fields_set):
        log.info(
            "the larger model is assumed to cost %g times as much; escalation.price_ratio sets that",
            settings.price_ratio,
        )
    return LargerModel(lambda: opener(settings.model, own, url), config, bool(url))


def _has_usual_key(url: str) -> bool:
    from mgv_llm.backends.remote.address import read_address, usual_variable  # httpx is slow to import

    with suppress(MGVError):  # a backend of the user's own may take any address
        return bool(usual_variable(read_address(url)))
    return False


class TwoModels:
    """Passes each request to the model that it is for. A failure of the larger one never stops the run."""

    def __init__(self, backend: Backend, larger: LargerModel) -> None:
        self.name, self.abilities, self.capacity = backend.name, backend.abilities, backend.capacity
        self._own, self._larger = backend, larger
        self._unfinished: dict[int, Backend] = {}

    def submit(self, ticket: int, request: Request) -> None:
        backend = self._larger.backend if isinstance(request, LargerRequest) else self._own
        assert backend, "a controller reaches the larger model before it asks"
        self._unfinished[ticket] = backend
        backend.submit(ticket, request)

    def poll(self) -> list[tuple[int, Response]]:
        """Polling a server that has no news means waiting, so that is done only if nothing else can be."""
        asked = self._unfinished.values()
        busy = [each for each in (self._own, self._larger.backend) if each and each in asked]
        done: list[tuple[int, Response]] = []
        for backend in [each for each in busy if getattr(each, "has_news", True)] or busy[:1]:
            try:
                done += backend.poll()
            except MGVError as error:
                if backend is self._own or isinstance(error, CapReached):
                    raise
                failure = self._larger.failed(error)
                done += [(ticket, failure) for ticket, each in self._unfinished.items() if each is backend]
                backend.cancel()
        for ticket, _ in done:
            del self._unfinished[ticket]
        return done

    def cancel(self) -> None:
        self._unfinished.clear()
        self._own.cancel()
        if self._larger.backend:
            self._larger.backend.cancel()
