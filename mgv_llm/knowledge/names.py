"""The name under which a store keeps a model's knowledge."""

from mgv_llm.knowledge.store import Store
from mgv_llm.protocol.requests import Backend


def name_in(store: Store, backend: Backend, writable: bool) -> str:
    """Knowledge under a name from an earlier release goes to the first model that claims it."""
    formers = getattr(backend, "former_names", ())
    if writable:
        for former in formers:
            store.adopt(former, backend.name)
        return backend.name
    known = store.models() if formers else {}
    return next((name for name in (backend.name, *formers) if name in known), backend.name)
