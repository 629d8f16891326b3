"""Mistral's own tokenizer, as an ordinary one."""

from typing import Any

from mgv_llm.errors import MGVError


def standard_tokenizer(tokenizer: Any) -> Any:
    """The tokenizer itself, unless it is mistral_common's; then one with the same ids and a chat template.

    transformers chooses mistral_common's wherever that is installed. It has no template, and reads no
    special token from text, so a reply could not be opened or carried on.
    """
    if type(tokenizer).__name__ != "MistralCommonBackend":
        return tokenizer
    from transformers.integrations.mistral.tokenizer import convert_tekken_tokenizer

    file = str(tokenizer.init_kwargs.get("tokenizer_path") or tokenizer._tokenizer_path)
    if not file.endswith(".json"):
        raise MGVError("load this tokenizer with AutoTokenizer.from_pretrained(..., mistral_format=False)")
    return convert_tekken_tokenizer(file)
