"""Runs inside WebAssembly, and is never imported by the package.

Its top level runs once, while the image is built. Every program starts from a copy of that state.
"""

import ast
import contextlib
import importlib.util
import io
import os
import random
import sys
import time
import types
from pathlib import Path
from typing import Any

import wit_world

# Any other module is compiled when a program imports it, which counts against that program's time.
_READY = "calendar cmath dataclasses datetime decimal fractions heapq statistics string _strptime sympy"
_UNWANTED = {"test", "tests", "benchmarks", "idlelib", "tkinter", "turtledemo", "pydoc_data", "site-packages"}


class _Library:
    """An importer that holds the source of every module in memory, since a program has no files."""

    def __init__(self) -> None:
        self._sources: dict[str, bytes] = {}
        for root in sys.path:
            for folder, inside, files in os.walk(root):
                inside[:] = set(inside) - _UNWANTED
                for path in (Path(folder, name) for name in files if name.endswith(".py")):
                    self._sources[".".join(path.relative_to(root).with_suffix("").parts)] = path.read_bytes()

    def find_spec(self, name: str, *_: object) -> Any:
        for key in (f"{name}.__init__", name):
            if key in self._sources:
                loader: Any = self
                return importlib.util.spec_from_loader(name, loader, origin=key, is_package=key != name)
        return None

    def create_module(self, spec: object) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        key = module.__spec__.origin
        exec(compile(self._sources[key], key, "exec"), vars(module))  # noqa: S102


class _Printed(io.StringIO):
    def __init__(self, most: int) -> None:
        super().__init__()
        self._most = most

    def write(self, text: str) -> int:
        if self.tell() + len(text) > self._most:
            raise MemoryError(f"the output is longer than {self._most:,} bytes")
        return super().write(text)


class WitWorld(wit_world.WitWorld):
    def run(self, source: str, most_output: int) -> tuple[str, str]:
        """What the program printed, or else the value of its last expression, and its error."""
        random.seed(0)
        sys.modules["sympy.core.random"].seed(0)
        printed, main = _Printed(most_output), types.ModuleType("__main__")
        sys.modules["__main__"] = main
        try:
            with contextlib.redirect_stdout(printed):
                tree = ast.parse(source)
                last = tree.body[-1] if tree.body else None
                if isinstance(last, ast.Expr):
                    tree.body.pop()
                exec(compile(tree, "main.py", "exec"), vars(main))  # noqa: S102
                if isinstance(last, ast.Expr):
                    value = eval(compile(ast.Expression(last.value), "main.py", "eval"), vars(main))  # noqa: S307
                    if value is not None and not printed.tell():
                        printed.write(str(value))
        except BaseException as error:
            if not isinstance(error, SystemExit) or error.code:
                return "", f"{type(error).__name__}: {error}".removesuffix(": ")
        return printed.getvalue(), ""


sys.dont_write_bytecode = True
time.sleep = lambda _: None
sys.meta_path.append(_Library())
# WebAssembly has no ctypes, and sympy imports it only to ask the size of a C long.
sys.modules["ctypes"] = types.SimpleNamespace(c_long=None, sizeof=lambda _: 4)  # type: ignore[assignment]
for _name in _READY.split():
    importlib.import_module(_name)
del sys.modules["ctypes"]
# sympy imports much of itself at the first use of these.
sys.modules["sympy"].sympify("solve(x**2 - 4), integrate(x * sin(x), x), simplify(sin(x)**2 + cos(x)**2)")
# WebAssembly has 32-bit addresses, but programs use this number as one that is larger than any of theirs.
sys.maxsize = 2**63 - 1
