"""`mgv serve`."""

import logging
import os
from typing import Annotated

from typer import Option

from mgv_llm.apps.cli import shared_flags
from mgv_llm.apps.cli.shared_flags import Setup, with_groups
from mgv_llm.apps.server.access import KEY_VARIABLE, listen
from mgv_llm.apps.server.jobs import Models
from mgv_llm.backends.locating import DEMO, named_model
from mgv_llm.core.config import load_config
from mgv_llm.core.config.server import MOST_CALLS
from mgv_llm.errors import MGVError, import_extra

log = logging.getLogger(__name__)


@with_groups
def serve(
    *,
    host: Annotated[
        str, Option(help=f"Any address but loopback needs an API key in {KEY_VARIABLE}.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free port.")] = 8642,
    controller: Annotated[
        str | None, Option(help="Run this controller for the model's own name too. [default: the bare model]")
    ] = None,
    no_learn: shared_flags.NoLearn = False,
    max_risk: shared_flags.MaxRisk = None,
    max_body: Annotated[int, Option(min=1, help="The largest request, in bytes.")] = 2**20,
    max_queue: Annotated[int, Option(min=1, help="The most requests at once, running or waiting.")] = 256,
    setup: Setup,
) -> None:
    """Serve an OpenAI-compatible endpoint, where the model name picks the controller."""
    for module in ("fastapi", "uvicorn"):
        import_extra(module, "serve", "mgv serve")
    from mgv_llm.apps.server.app import Server

    config, key = setup.settings(), os.environ.get(KEY_VARIABLE, "").strip() or None
    if "concurrency" not in config.server.model_fields_set:
        # Here the clients set the pace: with fewer connections than clients, one would wait for another.
        calls = min(max(max_queue, config.server.concurrency), MOST_CALLS)
        config = load_config(config, {"server": {"concurrency": calls}})
    if config.escalation.match:
        raise MGVError("escalation.match is a promise about a whole file, so a server cannot make it")
    with listen(host, port, key) as listener:
        solver = setup.agent(
            config, controller=controller or "mgv", learn=not no_learn, max_risk=max_risk
        ).solver
        if solver.larger:
            solver.larger.contact()  # its start-up calls would hold up every request
        if max_risk is not None:  # this says at once if all answers will be withheld
            solver.singles.certifier.certificate(controller or "mgv", max_risk)
        address = f"{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        log.info("serving %s at http://%s/v1", solver.backend.name, address)
        alias = named_model(setup.model) or (None if setup.base_url else DEMO)
        Server(Models(solver, controller, alias), key, max_body, max_queue).run([listener])
