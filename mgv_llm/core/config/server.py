"""The settings of a model behind a server."""

from typing import Annotated

from pydantic import Field, JsonValue

from mgv_llm.core.config.section import Amount, Count, Section

URL_VARIABLE = "OPENAI_BASE_URL"
MOST_CALLS = 4096  # at once, each of which takes a thread
_WRITE_RATIO = 1.25  # of the prompt's price, which providers that bill for cache writes usually ask
_PATIENCE_PER_RETRY = 18.0  # seconds; five retries then outlast a limit that is reset every minute


class Prices(Section):
    """What a million tokens cost."""

    prompt: Amount
    generated: Amount
    cached: Amount | None = None  # as `prompt`, unless given
    cache_write: Amount | None = None
    currency: Annotated[str, Field(min_length=1, max_length=8)] = "USD"

    def cost(self, generated: int, prompt: int, cached: int, cache_writes: int = 0) -> float:
        """The cost in `currency`. `cached` and `cache_writes` are parts of `prompt`."""
        saved = 0.0 if self.cached is None else cached * (self.prompt - self.cached)
        write = self.prompt * _WRITE_RATIO if self.cache_write is None else self.cache_write
        added = cache_writes * (write - self.prompt)
        return (generated * self.generated + prompt * self.prompt - saved + added) / 1e6


class StatedAbilities(Section):
    """What the user says that a server can do, so that it need not be found out by trial."""

    logprobs: Annotated[int, Field(ge=0, le=20)] = 0  # alternatives for each token
    sampling: bool = True  # it takes temperature, top_p and seed
    reasoning_effort: bool = False
    thinking_off: dict[str, JsonValue] | None = None  # the parameters that stop the model from thinking
    thinking_on: dict[str, JsonValue] | None = None  # those that make it think, if it does not by itself


class ServerConfig(Section):
    url: Annotated[str, Field(min_length=1)] | None = None
    concurrency: Annotated[int, Field(gt=0, le=MOST_CALLS)] = 16
    timeout: Annotated[float, Field(gt=0)] = 600.0
    retries: Count = 5
    patience: Amount | None = None
    api_key_env: Annotated[str, Field(min_length=1)] | None = None
    api_key_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")] | None = None
    identity: Annotated[str, Field(min_length=1)] | None = None
    abilities: StatedAbilities | None = None
    prices: Prices | None = None

    @property
    def patience_seconds(self) -> float:
        """How long the server may answer nothing before the run stops."""
        return self.retries * _PATIENCE_PER_RETRY if self.patience is None else self.patience
