"""A hub model's files, from the cache that every Hugging Face library shares or else downloaded into it."""

import errno
import json
import logging
import shutil
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from huggingface_hub import HfApi, constants, errors, get_hf_file_metadata, hf_hub_download, hf_hub_url
from huggingface_hub.file_download import repo_folder_name
from huggingface_hub.utils import enable_progress_bars

from mgv_llm.backends.hub.names import HubName, gguf_parts
from mgv_llm.errors import MGVError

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
_LOG_IN = "run `hf auth login` or set HF_TOKEN"
_TEMPLATES = "additional_chat_templates"

Get = Callable[[Sequence[str]], Path]
"""Makes these files present, and returns the folder that they are in."""

log = logging.getLogger(__name__)


def fetch(name: HubName, spelled: str) -> Path:
    """The model's folder or .gguf file. Whenever the hub fails, a whole copy in the cache serves."""
    try:
        return _from_hub(name)
    except KeyboardInterrupt:
        log.info("the download was interrupted; finished files are kept, so run the same command to go on")
        raise
    except Exception as error:  # the client has no common base for its network, file and parsing errors
        for snapshot in _snapshots(name):
            with suppress(MGVError, OSError, ValueError):
                return _from_cache(name, snapshot)
        raise MGVError(f"cannot get the model '{spelled}': {_explained(error, name.repo)}.") from error


def _from_hub(name: HubName) -> Path:
    listing = HfApi().model_info(name.repo, timeout=_ANSWER_SECONDS)
    snapshot = _storage(name.repo) / "snapshots" / str(listing.sha)

    def get(files: Sequence[str]) -> Path:
        missing = [file for file in files if not (snapshot / file).is_file()]
        return _download(name.repo, missing) if missing else snapshot

    return _gather(name, {each.rfilename for each in listing.siblings or ()}, get)


def _from_cache(name: HubName, snapshot: Path) -> Path:
    present = {path.relative_to(snapshot).as_posix() for path in snapshot.rglob("*") if path.is_file()}

    def get(files: Sequence[str]) -> Path:
        if not present.issuperset(files):
            raise FileNotFoundError
        return snapshot

    return _gather(name, present, get)


def _gather(name: HubName, files: Collection[str], get: Get) -> Path:
    weights = next((each for each in _WEIGHTS if each in files), None)
    if name.file or name.quantization or not weights:
        parts = gguf_parts(name, files)
        return get(parts) / parts[0]
    small = [
        file
        for file in sorted(files)
        if file.rpartition("/")[0] in ("", _TEMPLATES) and (file.endswith(_SMALL) or "tokenizer" in file)
    ]
    # The weights come last, so that a cached copy that has them all is whole.
    if not weights.endswith(".json"):
        return get([*small, weights])
    index = json.loads((get([weights]) / weights).read_bytes())
    return get([*small, *sorted(set(index["weight_map"].values()))])


def _download(repo: str, files: Sequence[str]) -> Path:
    # Asked first, since the download itself waits out a refusal, and finds a full disk only by filling it.
    sizes = (get_hf_file_metadata(hf_hub_url(repo, file), timeout=_ANSWER_SECONDS).size for file in files)
    size, cache = sum(each or 0 for each in sizes), Path(constants.HF_HUB_CACHE)
    cache.mkdir(parents=True, exist_ok=True)
    if size > (free := shutil.disk_usage(cache).free):
        raise MGVError(_no_room(f"{size / 1e6:,.0f} MB are needed and {free / 1e6:,.0f} are free"))
    if size >= 1e6:
        log.info("downloading %s (%s MB, once) into %s", repo, f"{size / 1e6:,.0f}", cache)
    if constants.HF_HUB_DISABLE_PROGRESS_BARS is None:
        enable_progress_bars()  # loading a model turns them off; they are drawn only on a terminal
    paths = [Path(hf_hub_download(repo, file, etag_timeout=_ANSWER_SECONDS)) for file in files]
    return paths[-1].parents[files[-1].count("/")]


def _storage(repo: str) -> Path:
    return Path(constants.HF_HUB_CACHE, repo_folder_name(repo_id=repo, repo_type="model"))


def _snapshots(name: HubName) -> Iterator[Path]:
    """The cached versions, the best first. A file fetched before the main branch moved is in an older one."""
    with suppress(OSError, ValueError):
        storage = _storage(name.repo)
        main = (storage / "refs/main").read_text().strip()
        found = list((storage / "snapshots").iterdir())
        found.sort(key=lambda each: (each.name != main, -each.stat().st_mtime))
        if not (name.file or name.quantization):  # as on the hub, it means a GGUF file only for want of these
            found.sort(key=lambda each: not any((each / weights).is_file() for weights in _WEIGHTS))
        yield from found


def _explained(error: BaseException, repo: str) -> str:
    """The client wraps one error in another, so the first that tells something decides."""
    cause: BaseException | None = error
    while cause and not _reason(cause, repo):
        cause = cause.__cause__
    detail = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    return (cause and _reason(cause, repo)) or f"the download failed ({detail}). Run the same command again"


def _no_room(detail: str) -> str:
    return (
        f"the disk that holds {constants.HF_HUB_CACHE} is full ({detail}). "
        "Free some space, or set HF_HUB_CACHE to a folder on another disk"
    )


def _reason(error: BaseException, repo: str) -> str | None:
    kinds = {kind.__name__ for kind in type(error).__mro__}  # the client's HTTP library varies by version
    if isinstance(error, MGVError):
        return str(error)
    if isinstance(error, errors.OfflineModeIsEnabled):
        return (
            "it is not in the cache, and offline mode is on. "
            "Unset HF_HUB_OFFLINE and TRANSFORMERS_OFFLINE, or name a local folder or file"
        )
    if isinstance(error, errors.HFValidationError):
        return "there is no such file or folder, and that is no valid name on the hub"
    if isinstance(error, errors.HfHubHTTPError):
        return _refusal(error, repo)
    if kinds & {"RemoteProtocolError", "ReadError"}:
        return "the connection broke during the download. Run the same command again"
    if "TransportError" in kinds:
        return (
            f"it is not in the cache, and {constants.ENDPOINT} cannot be reached ({error}). "
            "Check your network and proxy, or name a local folder or file"
        )
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return _no_room(str(error.strerror))
    if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
        return (
            f"cannot write in {constants.HF_HUB_CACHE} ({error.strerror}). Set HF_HUB_CACHE to another folder"
        )
    return None


def _refusal(error: errors.HfHubHTTPError, repo: str) -> str:
    status = error.response.status_code
    if isinstance(error, errors.GatedRepoError):
        return f"it is gated. Accept its terms at {constants.ENDPOINT}/{repo}, and {_LOG_IN}"
    # To someone who is not logged in, the hub answers 401 for a repository that does not exist.
    if isinstance(error, errors.RepositoryNotFoundError) or status == 404:
        return (
            "there is no such file or folder, and it was not found on the hub. "
            f"Check the spelling; if it is private, {_LOG_IN}"
        )
    if isinstance(error, errors.DisabledRepoError):
        return "the hub has disabled it. Choose another model"
    if status in (401, 403):
        return f"the hub refused access (HTTP {status}). Your token may be wrong or expired; {_LOG_IN}"
    if status == 429:
        return f"the hub's rate limit was reached. Wait a few minutes, or for a higher limit {_LOG_IN}"
    return f"the hub had a server error (HTTP {status}). Try again later"
