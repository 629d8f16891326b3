"""Runs a model's server, and ends it as soon as our standard input closes, however the parent has ended.

This file is run as a script, so it imports nothing of the package. With a command, it runs and watches that.
With `llama`, it is llama.cpp's server, whose settings come as JSON in MGV_LLAMA.
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import threading

NOTICE = "mgv: "  # starts a line that is for the user
_GRACE = 5.0  # seconds in which a server may free its GPU


def watch(command: list[str]) -> None:
    server = subprocess.Popen(command, stdin=subprocess.DEVNULL)

    def end_with_parent() -> None:
        os.read(0, 1)
        server.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            server.wait(_GRACE)
        server.kill()

    signal.signal(signal.SIGTERM, lambda *_: server.terminate())
    threading.Thread(target=end_with_parent, daemon=True).start()
    status = server.wait()
    with contextlib.suppress(OSError):  # nobody may be left to read it
        os.write(2, f"it ended with status {status}\n".encode())
    if sys.platform != "win32":
        os.killpg(0, signal.SIGKILL)  # the workers that it left behind, and this process


def serve_llama() -> None:
    import xllamacpp

    asked, params = json.loads(os.environ["MGV_LLAMA"]), xllamacpp.CommonParams()
    settings = asked["settings"]
    has_gpu = any(device["type"].name.endswith("GPU") for device in xllamacpp.get_device_info())
    advice = "this build of llama.cpp finds no GPU; install the build of xllamacpp for yours"
    if asked["device"] not in ("auto", "cpu") and not has_gpu:
        sys.exit(f"{advice}, or pass --engine torch")
    if asked["device"] == "auto" and not has_gpu and shutil.which("nvidia-smi"):
        print(f"{NOTICE}{advice}. The model runs on the CPU", flush=True)
    if has_gpu and asked["device"] != "cpu":
        settings["n_ctx"] = 0  # it then fits the context and the layers to the GPU's memory
    for name, value in (settings | asked["options"]).items():
        *path, last = name.replace("-", "_").split(".")
        try:
            owner = params
            for step in path:
                owner = getattr(owner, step)
            setattr(owner, last, value)
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            sys.exit(f"llama.cpp does not take '{name}' in model.options: {error}")
    server = xllamacpp.Server(params)  # noqa: F841 (it serves for as long as it is held)
    threading.Event().wait()


if __name__ == "__main__":
    if sys.argv[1:] == ["llama"]:
        serve_llama()
    else:
        watch(sys.argv[1:])
