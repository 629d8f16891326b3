"""One loop for each way of solving a problem. A controller yields requests and does no I/O."""

from collections.abc import Callable

from mgv_llm.control.loops import baselines, flavell, mgv, retrieval
from mgv_llm.control.loops.state import Ending, LoopState
from mgv_llm.core.config import Config
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.errors import MGVError

Controller = Callable[[LoopState], Steps[Ending]]

ACQUISITION = "acquisition"  # works on a whole set, so it has no place in the table
BASELINES: dict[str, Controller] = {
    "single": baselines.single,
    "generate-verify": baselines.generate_verify,
    "self-refine": baselines.self_refine,
    "self-consistency": baselines.self_consistency,
    "adaptive-consistency": baselines.adaptive_consistency,
    "vote-lead": baselines.vote_lead,
    "deepconf": baselines.deepconf,
    "fixed-budget": baselines.fixed_budget,
    "dynasor": baselines.dynasor,
    "deer": baselines.deer,
}
CONTROLLERS: dict[str, Controller] = {
    "mgv": mgv.mgv,
    "flavell": flavell.flavell,
    "retrieval": retrieval.retrieval,
    **BASELINES,
}


def check_controller(name: str, config: Config) -> None:
    """Raise unless the controller exists and the config holds what it needs."""
    if name != ACQUISITION and name not in CONTROLLERS:
        raise MGVError(f"unknown controller '{name}'; choose from {', '.join([*CONTROLLERS, ACQUISITION])}")
    if name in BASELINES and config.baseline.strategy not in config.strategies:
        known = ", ".join(config.strategies)
        raise MGVError(f"bad config: baseline.strategy '{config.baseline.strategy}' is not one of {known}")
