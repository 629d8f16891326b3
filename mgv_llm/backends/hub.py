"""A model of the Hugging Face hub as local files, in the cache that all its libraries share."""

import errno
import json
import logging
import re
import shutil
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from huggingface_hub import HfApi, constants, get_hf_file_metadata, hf_hub_download, hf_hub_url
from huggingface_hub.utils import enable_progress_bars

from mgv_llm.errors import MGVError

_PART = re.compile(r"-(\d{5})-of-(\d{5})(?=\.gguf$)", re.IGNORECASE)
_QUANTIZATION = re.compile(
    r"(?<![A-Z0-9])(?:UD-)?(?:[IT]?Q\d(?:_[A-Z0-9]{1,3})*|BF16|FP?16|FP?32|MXFP4(?:_MOE)?)(?![A-Z0-9])"
)
_DRAFT = re.compile("(?:mtp|dflash|eagle3|dspark)-")  # llama.cpp's marks of a helper that only guesses ahead
# For a name that gives none: the usual balance of size and quality, and then the nearest to it.
_PREFERRED = ("Q4_K_M", "Q4_K_S", "Q4_0", "MXFP4", "Q5_K_M", "Q6_K", "Q8_0")
_ANSWER_SECONDS = 10
# Repositories often hold the same weights in several formats. Only the first of these is taken.
_WEIGHTS = (
    "model.safetensors",
    "model.safetensors.index.json",
    "pytorch_model.bin",
    "pytorch_model.bin.index.json",
    "adapter_model.safetensors",
    "adapter_model.bin",
)
_SMALL = (".json", ".jinja", ".txt", ".model", ".spm", ".tiktoken", ".codes", ".py")
_TEMPLATES = "additional_chat_templates"
_LOG_IN = "run `hf auth login` or set HF_TOKEN"
# What to say of an error, by its class, its HTTP status or its errno. The first entry that fits is taken.
_REASONS = {
    ("OfflineModeIsEnabled",): "it is not in the cache, and offline mode is on. "
    "Unset HF_HUB_OFFLINE and TRANSFORMERS_OFFLINE, or name a local folder or file",
    ("HFValidationError",): "there is no such file or folder, and that is no valid name on the hub",
    ("GatedRepoError",): "it is gated. Accept its terms at {hub}/{repo}, and " + _LOG_IN,
    # To someone who is not logged in, the hub answers 401 for a repository that does not exist.
    ("RepositoryNotFoundError", 404): "there is no such file or folder, and it was not found on the hub. "
    "Check the spelling; if it is private, " + _LOG_IN,
    ("DisabledRepoError",): "the hub has disabled it. Choose another model",
    (401, 403): "the hub refused access (HTTP {status}). Your token may be wrong or expired; " + _LOG_IN,
    (429,): "the hub's rate limit was reached. Wait a few minutes, or for a higher limit " + _LOG_IN,
    ("HfHubHTTPError",): "the hub had a server error (HTTP {status}). Try again later",
    ("RemoteProtocolError", "ReadError"): "the connection broke in mid-download. Run the same command again",
    ("TransportError",): "it is not in the cache, and {hub} cannot be reached ({error}). "
    "Check your network and proxy, or name a local folder or file",
    ("ENOSPC", "EDQUOT"): "the disk that holds {cache} is full ({error.strerror}). "
    "Free some space, or set HF_HUB_CACHE to a folder on another disk",
    ("EACCES", "EROFS", "ENOTDIR", "EEXIST"): "cannot write in {cache} ({error.strerror}). "
    "Set HF_HUB_CACHE to another folder",
    ("MGVError",): "{error}",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class HubName:
    repo: str
    quantization: str | None = None
    file: str | None = None


def hub_name(name: str) -> HubName | None:
    """What `repo`, `repo:Q4_K_M` or `owner/repo/file.gguf` names, or None for anything else."""
    if name.lower().endswith(".gguf"):
        found = re.fullmatch(r"(\w[\w.-]*/\w[\w.-]*)/(.+)", name)
        return HubName(found[1], file=found[2]) if found else None
    found = re.fullmatch(r"(\w[\w.-]*(?:/\w[\w.-]*)?)(?::([\w.-]+))?", name)
    return HubName(found[1], found[2]) if found else None


def fetch(name: HubName, spelled: str) -> Path:
    """The model's folder or .gguf file. Whenever the hub fails, a whole copy in the cache serves."""
    storage = Path(constants.HF_HUB_CACHE, "--".join(["models", *name.repo.split("/")]))
    try:
        listing = HfApi().model_info(name.repo, timeout=_ANSWER_SECONDS)
        files = {each.rfilename for each in listing.siblings or ()}
        return _gather(name, files, storage / "snapshots" / str(listing.sha), may_download=True)
    except KeyboardInterrupt:
        log.info("the download was interrupted; finished files are kept, so run the same command to go on")
        raise
    except Exception as error:  # the client has no common base for its network, file and parsing errors
        for snapshot in _snapshots(name, storage):
            files = {path.relative_to(snapshot).as_posix() for path in snapshot.rglob("*") if path.is_file()}
            with suppress(MGVError, OSError, ValueError):
                return _gather(name, files, snapshot, may_download=False)
        raise MGVError(f"cannot get the model '{spelled}': {_explained(error, name.repo)}.") from error


def _gather(name: HubName, files: Collection[str], snapshot: Path, may_download: bool) -> Path:
    """Choose the model's files among a repository's, and see that the cache has them."""

    def folder_with(wanted: Sequence[str]) -> Path:
        missing = [file for file in wanted if not (snapshot / file).is_file()]
        if missing and not may_download:
            raise FileNotFoundError(missing[0])
        return _download(name.repo, missing) if missing else snapshot

    weights = next((each for each in _WEIGHTS if each in files), None)
    if name.file or name.quantization or not weights:
        parts = gguf_parts(name, files)
        return folder_with(parts) / parts[0]
    small = [
        file
        for file in sorted(files)
        if file.rpartition("/")[0] in ("", _TEMPLATES) and (file.endswith(_SMALL) or "tokenizer" in file)
    ]
    # The weights come last, so that a cached copy that has them all is whole.
    if not weights.endswith(".json"):
        return folder_with([*small, weights])
    index = json.loads((folder_with([weights]) / weights).read_bytes())
    return folder_with([*small, *sorted(set(index["weight_map"].values()))])


def _download(repo: str, files: Sequence[str]) -> Path:
    # Asked first, since the download itself waits out a refusal, and finds a full disk only by filling it.
    sizes = (get_hf_file_metadata(hf_hub_url(repo, file), timeout=_ANSWER_SECONDS).size for file in files)
    size, cache = sum(each or 0 for each in sizes), Path(constants.HF_HUB_CACHE)
    cache.mkdir(parents=True, exist_ok=True)
    if size > (free := shutil.disk_usage(cache).free):
        raise OSError(errno.ENOSPC, f"{size / 1e6:,.0f} MB are needed and {free / 1e6:,.0f} are free")
    if size >= 1e6:
        log.info("downloading %s (%s MB, once) into %s", repo, f"{size / 1e6:,.0f}", cache)
    if constants.HF_HUB_DISABLE_PROGRESS_BARS is None:
        enable_progress_bars()  # loading a model turns them off; they are drawn only on a terminal
    paths = [Path(hf_hub_download(repo, file, etag_timeout=_ANSWER_SECONDS)) for file in files]
    return paths[-1].parents[files[-1].count("/")]


def _snapshots(name: HubName, storage: Path) -> list[Path]:
    """The cached versions, the best first. A file fetched before the main branch moved is in an older one."""
    with suppress(OSError):
        main = (storage / "refs/main").read_text().strip()
        found = sorted(storage.glob("snapshots/*"), key=lambda x: (x.name != main, -x.stat().st_mtime))
        if not (name.file or name.quantization):  # as on the hub, it means a GGUF file only for want of these
            found.sort(key=lambda each: not any((each / weights).is_file() for weights in _WEIGHTS))
        return found
    return []


def _explained(error: BaseException, repo: str) -> str:
    """The client wraps one error in another, so the first that tells something decides."""
    places = {"hub": constants.ENDPOINT, "cache": constants.HF_HUB_CACHE, "repo": repo}
    cause: BaseException | None = error
    while cause:
        status = getattr(getattr(cause, "response", None), "status_code", None)
        signs = {kind.__name__ for kind in type(cause).__mro__}  # the client's HTTP library varies by version
        for known, reason in _REASONS.items():
            if {*signs, status, errno.errorcode.get(getattr(cause, "errno", 0))}.intersection(known):
                return reason.format(error=cause, status=status, **places)
        cause = cause.__cause__
    detail = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    return f"the download failed ({detail}). Run the same command again"


def gguf_parts(name: HubName, files: Collection[str]) -> list[str]:
    """The one file that the name means, or the parts of a split one in order."""
    models = _models(files)
    if name.file:
        chosen = [name.file] if name.file in files and not _is_projector(name.file) else []
    elif name.quantization:
        chosen = _of_quantization(name.quantization.upper(), models)
    else:
        chosen = next(filter(None, (_of_quantization(each, models) for each in _PREFERRED)), models)
    if len(chosen) != 1:
        raise MGVError(_why_not_one(name, chosen, models))
    if not (part := _PART.search(chosen[0])):
        return chosen
    parts = [_PART.sub(f"-{number:05}-of-{part[2]}", chosen[0]) for number in range(1, int(part[2]) + 1)]
    if missing := [each for each in parts if each not in files]:
        raise MGVError(f"it lacks {missing[0]}, a part of that file. Choose another")
    return parts


def _models(files: Collection[str]) -> list[str]:
    """One file for each model. Some are published both whole and split, and then it is the whole one."""
    found: dict[str, str] = {}
    for file in sorted(files, key=lambda file: (bool(_PART.search(file)), file)):
        is_calibration = "imatrix" in file.lower() and not _quantization(file)
        is_helper = _is_projector(file) or is_calibration or _DRAFT.search(file.rpartition("/")[2])
        if file.lower().endswith(".gguf") and not is_helper:
            found.setdefault(_PART.sub("", file).rpartition("/")[2], file)
    return sorted(found.values())


def _is_projector(file: str) -> bool:
    """The image encoder of a vision model, which writes no text."""
    return "mmproj" in file.lower()


def _quantization(file: str) -> str | None:
    found = _QUANTIZATION.findall(file.upper())
    return found[-1] if found else None


def _of_quantization(wanted: str, models: list[str]) -> list[str]:
    exact = [file for file in models if _quantization(file) == wanted]
    return exact or [file for file in models if _quantization(file) == f"UD-{wanted}"]


def _why_not_one(name: HubName, chosen: list[str], models: list[str]) -> str:
    if not models:
        wanted = "GGUF file. Name a repository that has, often one that ends in -GGUF"
        return f"it has no {wanted if name.file or name.quantization else 'weights that can be loaded'}"
    if name.file:
        fault = "is an image encoder and no language model" if _is_projector(name.file) else "is not in it"
        return f"{name.file} {fault}. Its models are: {', '.join(models)}"
    if not chosen:
        kinds = sorted({_quantization(file) or file for file in models})
        return f"it has no {name.quantization}. It has: {', '.join(kinds)}"
    return f"several files fit. Name one as {name.repo}/FILE, from: {', '.join(chosen)}"
