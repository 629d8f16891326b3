"""Reading a YAML file of settings, without YAML's silent misreads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from mgv_llm.errors import MGVError


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Refuses a repeated key, whose first value YAML would drop."""
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise ValueError(f"the key '{key.value}' appears again on line {key.start_mark.line + 1}")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> Mapping[str, Any]:
    try:
        content = yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise MGVError(f"cannot read the config {path}: {error.strerror}") from error
    except yaml.reader.ReaderError as error:
        raise MGVError(f"{path} is not valid YAML at byte {error.position}; save it as UTF-8") from error
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise MGVError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(content, Mapping | None):
        raise MGVError(f"{path} must hold a mapping of settings, such as 'generation: {{max_attempts: 4}}'")
    return content or {}
