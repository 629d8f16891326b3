"""The models that a server lists, and which of them the user means."""

from dataclasses import dataclass
from threading import Event

from mgv_llm.backends.remote.client import Client, Json
from mgv_llm.backends.remote.faults import Cause, Fault, is_refusal
from mgv_llm.backends.remote.retrying import persist
from mgv_llm.errors import MGVError, RunStopped


@dataclass(frozen=True, slots=True)
class Listed:
    model: str
    entry: Json
    doubt: str | None = None  # what to say if the server then refuses a model that it did not list

    @property
    def called(self) -> str:
        """The name for requests. SGLang takes an adapter's bare name too, but then answers with the base."""
        parent = self.entry.get("parent") if self.entry.get("owned_by") == "sglang" else None
        return f"{parent}:{self.entry['id']}" if parent else self.model


def choose_model(client: Client, model: str | None) -> Listed:
    if deployment := client.address.deployment:  # such a server lists what could be deployed
        return Listed(model or deployment, {})
    offered = _models(client, needed=model is None)
    listing = f"; it has {client.credentials.quote(', '.join(list(offered)[:10]))}" if offered else ""
    if model is None and len(offered) != 1:
        raise MGVError(f"name the server's model with --model{listing}")
    model = model or next(iter(offered))
    for spelling in (model, f"{model}:latest", f"models/{model}"):
        if spelling in offered:
            return Listed(model, offered[spelling])
    for entry in offered.values():
        if entry.get("parent") and model == f"{entry['parent']}:{entry['id']}":
            return Listed(model, entry)
    doubt = f"the server at {client.address} has no model '{model}'{listing}"
    if len(offered) == 1:  # such a server may answer to any name; a larger one may have aliases
        raise MGVError(doubt)
    return Listed(model, {}, doubt if offered else None)


def _models(client: Client, needed: bool) -> dict[str, Json]:
    """Empty if the server does not say. A restricted key may call a model and yet not list any."""
    try:
        events = persist(lambda _: list(client.events("/models")), client, Event(), futile=_is_futile)
        return {str(entry["id"]): entry for entry in events[0]["data"] if "id" in entry}
    except Fault as fault:
        if needed and fault.status in (401, 403):
            raise MGVError(f"{fault}, or name the model with --model if the key may not list them") from None
        is_absent = fault.cause is Cause.OUTAGE and not fault.status
        if is_absent or (needed and fault.status and not is_refusal(fault)):
            raise
    except RunStopped:
        if needed:
            raise
    except (LookupError, TypeError):
        pass
    return {}


def _is_futile(fault: Fault, failures: int) -> bool:
    if fault.cause is Cause.GLITCH and not fault.status:  # the list gives the model its name in the store
        return failures > 1
    return not fault.status or fault.cause is Cause.REFUSAL or is_refusal(fault)
