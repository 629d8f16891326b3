"""The files, functions and config keys that docs/architecture.md cites exist."""

import pkgutil
import re
from pathlib import Path

import pytest

from mgv_llm.core.config import Config, load_config

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
# A citation is a file and then any names in it: `monitor/monitor.py` `Monitor.feeling`, `Monitor.update`.
CITATIONS = re.findall(r"`([\w/]+\.py)`((?:,? `(?![\w/]+\.py`)[\w.]+`)*)", PAGE)
FILES = sorted({file for file, _ in CITATIONS})
NAMES = sorted({(file, name) for file, names in CITATIONS for name in re.findall(r"`([\w.]+)`", names)})
KEYS = sorted(set(re.findall(rf"`((?:{'|'.join(Config.model_fields)})\.(?!py`)\w+)`", PAGE)))


def test_the_citations_are_found():
    assert "control/loops/mgv.py" in FILES
    assert ("monitor/monitor.py", "Monitor.update") in NAMES
    assert "cost.thrift" in KEYS


@pytest.mark.parametrize("file", FILES)
def test_a_cited_file_exists(file):
    assert (ROOT / "mgv_llm" / file).is_file()


@pytest.mark.parametrize(("file", "name"), NAMES)
def test_a_cited_name_is_defined_in_its_file(file, name):
    module = "mgv_llm." + file.removesuffix(".py").replace("/", ".")
    found = pkgutil.resolve_name(f"{module}:{name}")
    assert getattr(found, "__module__", module) == module, "it is only imported there"


@pytest.mark.parametrize("key", KEYS)
def test_a_cited_config_key_exists(key):
    section, name = key.split(".")
    assert name in type(getattr(load_config(), section)).model_fields
