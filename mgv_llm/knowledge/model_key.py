"""The name under which a store keeps a model's knowledge."""

import logging

from mgv_llm.core.protocol.requests import Backend
from mgv_llm.knowledge.store import Store

log = logging.getLogger(__name__)


def name_in(store: Store, backend: Backend, writable: bool) -> str:
    """Knowledge under a name from an earlier release goes to the first model that claims it."""
    formers = getattr(backend, "former_names", ())
    _mention_namesakes(store, backend.name, formers)
    if writable:
        for former in formers:
            store.adopt(former, backend.name)
        return backend.name
    known = store.models() if formers else {}
    return next((name for name in (backend.name, *formers) if name in known), backend.name)


def _mention_namesakes(store: Store, name: str, formers: tuple[str, ...]) -> None:
    """The two engines cannot always agree on a .gguf file's name, and its knowledge must not seem lost."""
    label = name.rpartition("@")[0]
    known = store.models() if label.lower().endswith(".gguf") else {}
    namesakes = [each for each in known if each.rpartition("@")[0] == label]
    if namesakes and not {name, *formers} & set(namesakes):
        log.warning(
            "the store knows %s, but this model is %s, so it starts afresh. That knowledge is kept: "
            "if it is of this very file, pass the --engine and --dtype that it was learned with",
            " and ".join(namesakes),
            name,
        )
