import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def chat_model(hub_model):
    """The folder of the smallest real chat model."""
    return hub_model("HuggingFaceTB/SmolLM2-135M-Instruct")


@pytest.fixture(scope="session")
def chat_gguf(request, tmp_path_factory):
    """That model as a .gguf file, unless MGV_TEST_GGUF names another."""
    pytest.importorskip("xllamacpp")
    if path := os.environ.get("MGV_TEST_GGUF"):
        return Path(path)
    from tests.backends.launcher.hub_gguf import write_gguf

    return write_gguf(request.getfixturevalue("chat_model"), tmp_path_factory.mktemp("gguf") / "chat.gguf")
