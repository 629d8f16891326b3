"""Which of a server's models the user means, and the name under which the store knows it.

The name gains a hash of `server.identity`, or else of the weights that the server names, or else of its
address. Knowledge with and without log-probabilities is kept apart, because confidence rests on other
signals.
"""

import contextlib
import re
from dataclasses import dataclass
from pathlib import PurePosixPath

from mgv_llm.backends.remote.client import Client, Json
from mgv_llm.backends.remote.dialect import Dialect
from mgv_llm.backends.remote.faults import Cause, Fault, is_final, is_refusal
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError, RunStopped

_SIZES = ("n_vocab", "n_embd", "n_params", "size")  # in llama.cpp's listing
_NAMELESS = re.compile(r"(models?|weights|checkpoint|data|repository|default|final|merged|output)?", re.I)
_HUB_NAME = re.compile(r"[\w-]+/[\w.-]+")
_HUB_CACHE = re.compile(r".*/(?=models--[^/]+/snapshots/)")  # the part of a download's path that varies
_BY_ADDRESS = "at"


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
        listing = client.persist(lambda _: client.fetch("/models"), futile=_is_futile)
        return {str(entry["id"]): entry for entry in listing["data"] if "id" in entry}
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
    return not fault.status or is_final(fault)


@dataclass(frozen=True, slots=True)
class Identity:
    name: str
    former_names: tuple[str, ...] = ()  # under which earlier releases stored its knowledge
    other_names: str = ""  # a pattern for those that it may have on another engine, or at another address
    mark: str = ""  # the end of a name that needs nobody's word; with the files at hand, any will do

    def may_be(self, name: str) -> bool:
        return bool(self.other_names and re.fullmatch(self.other_names, name))


def identify(client: Client, listed: Listed, served: str, dialect: Dialect) -> Identity:
    """Name the model by the user's setting, else by the server's weights, else by its address.

    Replicas that name the same weights are one model. `served` is what a response called it.
    """
    model, signals = client.credentials.redact(listed.model), "top-k" if dialect.top_k else "text"
    if stated := client.settings.identity:
        return _named(model, signals, digest(stated)[:8], f"{model}@{signals}")
    meta = listed.entry.get("meta")
    sizes = [meta.get(name) for name in _SIZES] if isinstance(meta, dict) else []
    source = str(listed.entry.get("root") or "")
    if not source and any(sizes):  # llama.cpp names the file only here, and fine-tunes have the same sizes
        source = str(_stated(client, "/props").get("model_path") or "")
    # A container's /model, or a mere repeat of a short name, could be any weights.
    repeats = source == listed.model and "/" not in source
    if repeats or _NAMELESS.fullmatch(PurePosixPath(source).name.removesuffix(".gguf")):
        here = f"{_BY_ADDRESS}-{digest(client.address.place, served or listed.model, source, sizes)[:8]}"
        # Providers serve one name in many precisions, so a name on the hub counts only for one's own server.
        is_on_hub = _HUB_NAME.fullmatch(listed.model) and not (source or client.address.provider)
        source = model if is_on_hub else ""
        if dialect.maker == "ollama":
            digests = {
                tag.get("name"): tag.get("digest") for tag in _stated(client, "/api/tags").get("models", ())
            }
            source = str(digests.get(listed.entry.get("id")) or "")
    else:
        here = digest(source, sizes)[:8]
    mark = digest(_HUB_CACHE.sub("", source), sizes)[:8] if source else here
    return _named(_HUB_CACHE.sub("", model), signals, mark, f"{model}@{signals}-{here}", f"{model}@{signals}")


def _named(model: str, signals: str, mark: str, *formers: str) -> Identity:
    """A model that is known only by its address, now or before, may be any of the same name."""
    name, marks = (
        f"{model}@{signals}-{mark}",
        ".+" if mark.startswith(_BY_ADDRESS) else f"{mark}|{_BY_ADDRESS}.*",
    )
    others = rf"{re.escape(model)}@(top-k|text)(-({marks}))?"
    return Identity(name, tuple(each for each in formers if each != name), others, mark)


def _stated(client: Client, path: str) -> Json:
    with contextlib.suppress(Fault):  # a dropped connection must not change the model's name
        return client.persist(lambda _: client.fetch(client.address.root + path), futile=is_refusal)
    return {}
