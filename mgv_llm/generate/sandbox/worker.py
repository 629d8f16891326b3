"""A script that runs programs in WebAssembly. It is a process of its own, so it can end one at any point.

It reads and writes one line of JSON for each program. Its first line says why it cannot start, or is null.
While a program takes more than a moment, it also writes lines that say `slow`.
"""

import hashlib
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import wasmtime
from filelock import FileLock
from wasmtime.component import Component, Linker

_INTERFACE = """package mgv:sandbox;
world sandbox { export run: func(source: string, most-output: u32) -> tuple<string, string>; }
"""
_COMPONENTIZE = "import componentize_py; componentize_py.script()"
_SLOW = 0.05  # seconds of processor time
_STACK_BYTES = 2 * 2**20


def _load(engine: wasmtime.Engine, image: Path, libraries: list[str]) -> Component:
    """The interpreter as machine code. It is built if it is missing, damaged or for another processor."""
    image.parent.mkdir(parents=True, exist_ok=True)
    checksum = image.with_suffix(".sha256")
    with FileLock(image.with_suffix(".lock")):
        # Wasmtime checks only the header, and would run whatever code the rest of the file holds.
        with suppress(OSError, wasmtime.WasmtimeError):
            if checksum.read_bytes() == _checksum_of(image):
                return Component.deserialize_file(engine, str(image))
        with tempfile.TemporaryDirectory(dir=image.parent) as folder:
            built = Path(folder, "built")
            built.write_bytes(Component(engine, _build(Path(folder), libraries)).serialize())
            checksum.write_bytes(_checksum_of(built))
            built.replace(image)
        return Component.deserialize_file(engine, str(image))


def _checksum_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()


def _build(folder: Path, libraries: list[str]) -> bytes:
    """CPython, the guest and copies of these installed libraries, as one WebAssembly component."""
    # An environment of its own keeps componentize-py from adding everything else that is installed.
    packages = folder / "lib" / "site-packages"
    for name in libraries:
        spec = importlib.util.find_spec(name)
        if not (spec and spec.origin):
            raise ModuleNotFoundError(f"{name} is not installed")
        ignored = shutil.ignore_patterns("tests", "__pycache__")
        shutil.copytree(Path(spec.origin).parent, packages / name, ignore=ignored)
    (folder / "app").mkdir()
    shutil.copy(Path(__file__).with_name("guest.py"), folder / "app")
    (folder / "sandbox.wit").write_text(_INTERFACE)
    words = ["-d", "sandbox.wit", "-w", "sandbox", "componentize", "guest", "-p", "app", "-o", "out.wasm"]
    done = subprocess.run(
        [sys.executable, "-P", "-c", _COMPONENTIZE, *words],
        cwd=folder,
        env=os.environ | {"VIRTUAL_ENV": str(folder)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"componentize-py failed: {done.stderr.strip()[-500:]}")
    return (folder / "out.wasm").read_bytes()


def _run(engine: wasmtime.Engine, component: Component, source: str, memory: int, output: int) -> list[str]:
    store, linker = wasmtime.Store(engine), Linker(engine)
    store.set_limits(memory_size=memory)
    store.set_wasi(wasmtime.WasiConfig())  # an empty one grants no folder, socket, variable or stream
    linker.add_wasip2()
    try:
        run = linker.instantiate(store, component).get_func(store, "run")
        assert run
        return list(run(store, source, output))
    except (wasmtime.WasmtimeError, wasmtime.Trap, UnicodeError) as error:
        return ["", f"the interpreter stopped: {str(error).strip().splitlines()[-1].strip()}"]
    finally:
        store.close()


def _answer(engine: wasmtime.Engine, component: Component, line: str) -> None:
    """Write the program's output and error. If it runs out of time, write null and end this process."""
    source, seconds, wall_seconds, memory, output = json.loads(line)
    results: list[list[str]] = []
    thread = threading.Thread(target=lambda: results.append(_run(engine, component, source, memory, output)))
    began, wall_limit = time.process_time(), time.monotonic() + wall_seconds
    thread.start()
    while (
        thread.is_alive()
        and (spent := time.process_time() - began) < seconds
        and time.monotonic() < wall_limit
    ):
        if spent > _SLOW:
            print("slow", flush=True)
        thread.join(0.02)
    if not results:
        try:
            print("null", flush=True)
        finally:
            os._exit(0)
    print(json.dumps(results[0]), flush=True)


def main() -> None:
    threading.stack_size(4 * _STACK_BYTES)
    config = wasmtime.Config()
    config.max_wasm_stack = _STACK_BYTES
    engine = wasmtime.Engine(config)
    try:
        component = _load(engine, Path(sys.argv[1]), sys.argv[2:])
    except (OSError, ImportError, RuntimeError, wasmtime.WasmtimeError) as error:
        print(json.dumps(str(error)))
        return
    print("null", flush=True)
    for line in sys.stdin:
        _answer(engine, component, line)


if __name__ == "__main__":
    main()
