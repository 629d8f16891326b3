import pytest

from mgv_llm.backends.llama.library import obstacle
from tests.backends.llama.tiny_gguf import save_gguf


@pytest.fixture(autouse=True)
def _one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def _needs_the_extra():
    if advice := obstacle():
        pytest.skip(f"needs the llama extra. {advice}")


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    return save_gguf(tmp_path_factory.mktemp("gguf") / "tiny.gguf")
