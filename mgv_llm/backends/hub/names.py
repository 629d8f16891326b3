"""How a model on the hub is named, and which of a repository's GGUF files a name means."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from mgv_llm.errors import MGVError

_REPO = r"\w[\w.-]*(?:/\w[\w.-]*)?"
_PART = re.compile(r"-(\d{5})-of-(\d{5})(?=\.gguf$)", re.IGNORECASE)
_QUANTIZATION = re.compile(
    r"(?<![A-Z0-9])(?:UD-)?(?:[IT]?Q\d(?:_[A-Z0-9]{1,3})*|BF16|FP?16|FP?32|MXFP4(?:_MOE)?)(?![A-Z0-9])"
)
_DRAFT = re.compile("(?:mtp|dflash|eagle3|dspark)-")  # llama.cpp's marks of a helper that only guesses ahead
# For a name that gives none: the usual balance of size and quality, and then the nearest to it.
_PREFERRED = ("Q4_K_M", "Q4_K_S", "Q4_0", "MXFP4", "Q5_K_M", "Q6_K", "Q8_0")


@dataclass(frozen=True, slots=True)
class HubName:
    repo: str
    quantization: str | None = None
    file: str | None = None


def hub_name(name: str) -> HubName | None:
    """What `repo`, `repo:Q4_K_M` or `owner/repo/file.gguf` names, or None for anything else."""
    if is_gguf(name):
        found = re.fullmatch(r"(\w[\w.-]*/\w[\w.-]*)/(.+)", name)
        return HubName(found[1], file=found[2]) if found else None
    found = re.fullmatch(rf"({_REPO})(?::([\w.-]+))?", name)
    return HubName(found[1], found[2]) if found else None


def is_gguf(file: str) -> bool:
    return file.lower().endswith(".gguf")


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
        if is_gguf(file) and not (
            _is_projector(file) or is_calibration or _DRAFT.search(file.rpartition("/")[2])
        ):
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
