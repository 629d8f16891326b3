"""How samples are drawn: as the user sets, or else as the model's publisher recommends."""

from dataclasses import replace

from mgv_llm.core.protocol.requests import Request
from mgv_llm.core.records.context import Context


def temperatures(context: Context) -> tuple[float, ...]:
    """The temperatures that a round may use. The model's recommended one is the lowest above zero."""
    settings, advised = context.config.generation, context.abilities.sampling.temperature
    if advised is None or "temperatures" in settings.model_fields_set:
        return settings.temperatures
    hottest = max(settings.temperatures)
    return (0.0, advised, *([hottest] if hottest > advised else []))


def baseline_temperature(context: Context) -> float:
    settings, advised = context.config.baseline, context.abilities.sampling.temperature
    return settings.temperature if advised is None or "temperature" in settings.model_fields_set else advised


def sampled(context: Context, request: Request, temperature: float, seed: int) -> Request:
    settings, advised = context.config.generation, context.abilities.sampling
    own = settings.model_fields_set
    is_chosen = (
        own & {"temperatures", "top_p", "top_k"} or "temperature" in context.config.baseline.model_fields_set
    )
    return replace(
        request,
        temperature=temperature,
        top_p=settings.top_p if "top_p" in own else advised.top_p,
        top_k=settings.top_k if "top_k" in own else advised.top_k,
        seed=seed,
        usual_sampling=advised.temperature is None and not is_chosen,
    )
