import functools
import gc
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# No test strays onto the network: `hub_model` alone downloads, unless the user has gone offline as well.
# Their own setting is kept under another name, since parallel workers inherit ours.
_ONLINE = {"HF_HUB_OFFLINE": os.environ.setdefault("MGV_TEST_OFFLINE", os.environ.get("HF_HUB_OFFLINE", "0"))}
os.environ["HF_HUB_OFFLINE"] = "1"
# The tests use neither the user's cache nor their default model.
_EMPTY = tempfile.TemporaryDirectory()
# The sandbox takes half a minute to build, so it is kept between runs.
os.environ["MGV_CACHE"] = str(Path(__file__).parents[1] / ".pytest_cache" / "mgv")
os.environ.pop("MGV_MODEL", None)
os.environ.pop("OPENAI_BASE_URL", None)
os.environ["MGV_STORE"] = str(Path(_EMPTY.name, "knowledge.db"))  # no test may write to the user's own store
_FETCH = """import sys
from mgv_llm.backends.locating import locate
print(locate(sys.argv[1]).path)
assert "torch" not in sys.modules
"""
settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # or else each agent that closes would search all the imported libraries for garbage


@pytest.fixture(scope="session")
def hub_model():
    """Fetches a model as the product does, and gives its path. From then on its name works offline."""

    @functools.cache
    def fetch(name, **environment):
        done = subprocess.run(
            [sys.executable, "-c", _FETCH, name],
            env=os.environ | _ONLINE | environment,
            capture_output=True,
            text=True,
        )
        if done.returncode and re.search("the hub refused access|not found on the hub", done.stderr):
            pytest.skip(f"the hub refused {name}: {done.stderr.splitlines()[-1]}")
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return fetch


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout. Tests that need it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("no public data beside the checkout")
    return folder
