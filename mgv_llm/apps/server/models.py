"""What answers a request: the controller that its model's name means, under the settings that it asks for."""

from collections.abc import Sequence
from functools import lru_cache

from mgv_llm.apps.server import Refusal
from mgv_llm.apps.server.reply_spec import ReplySpec
from mgv_llm.control.loops import ACQUISITION, CONTROLLERS
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import load_config
from mgv_llm.errors import MGVError


class Models:
    """Each controller under its own name. The model's own name and `alias` give `default`, if any."""

    def __init__(self, solver: Solver, default: str | None = None, alias: str | None = None) -> None:
        self.solver, self._default = solver, default
        self.label = solver.backend.name.rsplit("@", 1)[0]
        self._underlying = {self.label, solver.backend.name, alias}
        self._varied = lru_cache(maxsize=8)(self._vary)

    def names(self) -> list[str]:
        usable = [name for name in (*CONTROLLERS, ACQUISITION) if not self._fault(name)]
        return list(dict.fromkeys([*usable, self.label]))

    def controller(self, name: str, specs: Sequence[ReplySpec] = ()) -> str | None:
        """None stands for the bare model. Raises Refusal if the name or a spec cannot be served."""
        if name not in (*CONTROLLERS, ACQUISITION):
            if name not in self._underlying:
                message = f"there is no model '{name}'; choose from {', '.join(self.names())}"
                raise Refusal(404, message, "model", "model_not_found")
            if self._default is None:
                return None
            name = self._default
        if fault := self._fault(name):
            raise Refusal(400, fault, "model")
        if self.solver.options.max_risk is not None and any(
            x.budget and x.is_verified(self.solver.config) for x in specs
        ):
            raise Refusal(
                400,
                "this server's maximum risk is certified for answers that no budget cut short; "
                "leave out max_tokens, max_completion_tokens and max_output_tokens",
                "max_tokens",
            )
        return name

    def solver_for(self, spec: ReplySpec) -> Solver:
        """A bound on risk is certified for the server's own settings, so under one they cannot be varied."""
        effort = spec.level or self.solver.config.effort
        if self.solver.options.max_risk is not None or (
            effort == self.solver.config.effort and not spec.temperature
        ):
            return self.solver
        # The fingerprint changes when the store has learned from new labels, and a variant must then follow.
        return self._varied(effort, spec.temperature, self.solver.knowledge.fingerprint)

    def _vary(self, effort: str, temperature: float | None, _fingerprint: str) -> Solver:
        """No attempt is cooler than the request asks, and later ones may still be hotter, so as to differ."""
        settings = load_config(self.solver.settings, {"effort": effort})
        if temperature:
            ladder = (temperature, *(each for each in settings.generation.temperatures if each > temperature))
            changes = {"generation": {"temperatures": ladder}, "baseline": {"temperature": temperature}}
            settings = load_config(settings, changes)
        return self.solver.varied(settings)

    def _fault(self, controller: str) -> str | None:
        try:
            self.solver.options.validate(controller, self.solver.config)
        except MGVError as error:
            return str(error)
        return None
