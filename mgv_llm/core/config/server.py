"""The settings of a model behind a server."""

from typing import Annotated

from pydantic import Field, JsonValue, PositiveInt

from mgv_llm.core.config.section import Amount, Count, Section

_PATIENCE_PER_RETRY = 18.0  # seconds; five retries then outlast a limit that is reset every minute


class Prices(Section):
    """What a million tokens cost."""

    prompt: Amount
    generated: Amount
    cached: Amount | None = None  # as `prompt`, unless given
    currency: Annotated[str, Field(min_length=1, max_length=8)] = "USD"

    def cost(self, generated: int, prompt: int, cached: int) -> float:
        """The cost in `currency`. `cached` is a part of `prompt`."""
        saved = 0.0 if self.cached is None else cached * (self.prompt - self.cached)
        return (generated * self.generated + prompt * self.prompt - saved) / 1e6


class StatedAbilities(Section):
    """What the user says that a server can do, so that it need not be found out by trial."""

    logprobs: Annotated[int, Field(ge=0, le=20)] = 0  # alternatives for each token
    sampling: bool = True  # it takes temperature, top_p and seed
    reasoning_effort: bool = False
    thinking_off: dict[str, JsonValue] | None = None  # the parameters that stop the model from thinking
    thinking_on: dict[str, JsonValue] | None = None  # those that make it think, if it does not by itself


class ServerConfig(Section):
    concurrency: PositiveInt = 16
    timeout: Annotated[float, Field(gt=0)] = 600.0
    retries: Count = 5
    patience: Amount | None = None
    api_key_env: str = "OPENAI_API_KEY"
    api_key_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")] | None = None
    identity: Annotated[str, Field(min_length=1)] | None = None
    abilities: StatedAbilities | None = None
    prices: Prices | None = None

    @property
    def patience_seconds(self) -> float:
        """How long the server may answer nothing before the run stops."""
        return self.retries * _PATIENCE_PER_RETRY if self.patience is None else self.patience
