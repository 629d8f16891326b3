"""Imports run one way, as docs/architecture.md draws them."""

import ast
from collections import Counter
from pathlib import Path

import mgv_llm

# From the ground up. Each top-level package stands on one floor, and imports only from those below it.
LAYERS = [
    "errors digest",
    "answers",
    "core",
    "backends",
    "generate",
    "monitor",
    "verify",
    "knowledge",
    "control",
    "data",
    "extend agent",
    "apps",
    "__init__ __main__",
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer.split()}
ROOT = Path(mgv_llm.__file__).parent


def imports():
    for path in ROOT.rglob("*.py"):
        part = path.relative_to(ROOT).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((part, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((part, [*node.module.split("."), alias.name]) for alias in node.names)


def test_each_part_imports_only_from_below():
    own = {(part, name[1]) for part, name in imports() if name[0] == "mgv_llm"}
    assert not {(part, used) for part, used in own if used != part and HEIGHT[used] >= HEIGHT[part]}


def test_only_backends_import_torch_or_transformers():
    assert {part for part, name in imports() if name[0] in ("torch", "transformers")} == {"backends"}


def test_the_public_names_are_the_promised_ones():
    assert sorted(mgv_llm.__all__) == [
        "MGV",
        "MGVError",
        "Problem",
        "Result",
        "answers_equal",
        "benchmark",
        "extract_answer",
    ]


def test_a_class_name_means_one_thing():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
