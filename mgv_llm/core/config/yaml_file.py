"""Reading a YAML file of settings, without YAML's silent misreads."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from mgv_llm.errors import MGVError

_MOST_BYTES, _MOST_VALUES = 2**22, 200_000


class _Loader(yaml.SafeLoader):
    def construct_document(self, node: yaml.Node) -> Any:
        """Refuses a few lines whose aliases stand for a vast number of values."""
        nodes = [node]
        for each in nodes:
            if isinstance(each, yaml.CollectionNode):
                nodes += itertools.chain(*each.value) if isinstance(each, yaml.MappingNode) else each.value
            if len(nodes) > _MOST_VALUES:
                raise ValueError(f"it has more than {_MOST_VALUES:,} values")
        return super().construct_document(node)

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
        with open(path, "rb") as file:
            if len(data := file.read(_MOST_BYTES + 1)) > _MOST_BYTES:
                raise MGVError(f"the config {path} is larger than the limit of {_MOST_BYTES:,} bytes")
        content = yaml.load(data, _Loader)
    except OSError as error:
        raise MGVError(f"cannot read the config {path}: {error.strerror}") from error
    except yaml.reader.ReaderError as error:
        raise MGVError(f"{path} is not valid YAML at byte {error.position}; save it as UTF-8") from error
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise MGVError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(content, Mapping | None):
        raise MGVError(f"{path} must hold a mapping of settings, such as 'generation: {{max_attempts: 4}}'")
    return content or {}
