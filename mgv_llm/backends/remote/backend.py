"""The backend for an OpenAI-compatible server."""

from mgv_llm.backends.notices import Notices
from mgv_llm.backends.remote.address import read_address
from mgv_llm.backends.remote.capabilities import survey
from mgv_llm.backends.remote.client import Client
from mgv_llm.backends.remote.served_model import ServedModel
from mgv_llm.backends.remote.workers import Workers
from mgv_llm.core.config import Config
from mgv_llm.core.protocol.requests import Abilities, Request, Response


class _NoticesOfLarger(Notices):
    def once(self, message: str, topic: str | None = None) -> None:
        super().once(f"for the larger model, {message}", topic)


class RemoteBackend:
    """Gives what the server turns out to have: at best top-k signals and prompt scores.

    `abilities` can change during a run. `poll` raises RunStopped when no call can succeed any more.
    """

    def __init__(self, base_url: str, model: str | None, config: Config) -> None:
        is_larger = model and model == config.escalation.model and config.escalation.url in (None, base_url)
        notices = _NoticesOfLarger() if is_larger else Notices()
        self._client = Client(read_address(base_url, model), config.server, notices)
        dialect, self.identity = survey(self._client, model, config.model.thinks)
        self.name, self.capacity = self.identity.name, config.server.concurrency
        self.former_names: tuple[str, ...] = (self.identity.former_name,)
        self.meter = self._client.meter
        self.meter.at_start = self.meter.billed
        self._model = ServedModel(self._client, dialect, config)
        self.abilities: Abilities = self._model.abilities
        self._workers = Workers(self.capacity, self._model.answer)

    def submit(self, ticket: int, request: Request) -> None:
        self._workers.submit(ticket, request)

    def poll(self) -> list[tuple[int, Response]]:
        done = self._workers.poll()
        self.abilities = self._model.abilities
        return done

    def cancel(self) -> None:
        self._workers.cancel()
        self._client.pace.forget_pause()
