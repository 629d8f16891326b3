"""Starts vLLM or llama.cpp's server for a model on this machine, and reaches it through our one client."""

import contextlib
import json
import logging
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import threading
import time
import weakref
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import psutil

from mgv_llm.backends import server_process
from mgv_llm.backends.gguf_file import GgufFile, parts_of, unmatched
from mgv_llm.backends.locating import Located
from mgv_llm.backends.recommended import recommended, recommended_in_gguf
from mgv_llm.backends.remote.backend import RemoteBackend
from mgv_llm.backends.remote.identity import Identity
from mgv_llm.core.config import Config, ModelConfig
from mgv_llm.core.config.server import MOST_CALLS
from mgv_llm.core.protocol.requests import Response, Sampling
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError, RunStopped

log = logging.getLogger(__name__)
_SCRIPT = [sys.executable, "-P", server_process.__file__]
_HOST = "127.0.0.1"
_OURS = re.compile(r"host(names?)?|port|uds|api.keys?|served.model.name|model(.alias|.path)?|config")
_SLOTS = 16  # llama.cpp is no faster with more on a few cores, and each takes memory
_SLOT_TOKENS, _LONG_THOUGHT = 2048, 40_960  # the context is for this much a slot, or for one whole thought
_TELL_EVERY = 5.0  # seconds between two lines of progress
_CAUSE = re.compile(r"\w+(Error|Exception): |error[: ]|GGML_ASSERT|failed")


@dataclass(frozen=True, slots=True)
class Launch:
    """How to start one engine's server, and what the model's files say."""

    engine: str
    command: list[str]
    environment: dict[str, str]
    identity: Identity
    sampling: Sampling
    calls: int  # at once
    path: str = "/v1"


class StartedBackend(RemoteBackend):
    """Its server listens on loopback with a random key, and ends with this object or this process."""

    def __init__(self, engine: str, found: Located, config: Config) -> None:
        if taken := next(filter(_OURS.fullmatch, config.model.options), None):
            raise MGVError(
                f"model.options cannot set '{taken}'; start a server yourself, and pass --base-url"
            )
        with socket.create_server((_HOST, 0)) as unused:
            port, key = unused.getsockname()[1], secrets.token_urlsafe(24)
        launch = (_llama if engine == "llama" else _vllm)(found, config.model, port, key)
        calls = config.server.concurrency if "concurrency" in config.server.model_fields_set else launch.calls
        # The rest of the server's settings may be those of another server.
        own = {"concurrency": calls, "api_key_header": None, "abilities": None, "identity": None}
        config = config.model_copy(update={"server": config.server.model_copy(update=own)})
        self.sampling = launch.sampling
        self._process = process = _Process(launch, key)
        self.close = weakref.finalize(self, process.end)
        try:
            process.wait_for(f"http://{_HOST}:{port}/health")
            super().__init__(f"http://{_HOST}:{port}{launch.path}", None, config, key)
        except BaseException:
            self.close()
            raise
        self.identity, self.precision = launch.identity, "quantized" if engine == "llama" else engine
        self.name, self.former_names, self.place = launch.identity.name, launch.identity.former_names, None

    def poll(self) -> list[tuple[int, Response]]:
        if not (done := super().poll()) and (words := self._process.last_words()):
            self.cancel()
            raise RunStopped(words)
        return done


class _Process:
    def __init__(self, launch: Launch, key: str) -> None:
        self._engine, self._key = launch.engine, key
        self._lines: deque[str] = deque(maxlen=400)
        # In a session of its own, Ctrl-C reaches only us, and we can end it with all its workers.
        self._child = subprocess.Popen(
            [*_SCRIPT, *launch.command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | launch.environment,
            start_new_session=True,
        )
        self._reader = threading.Thread(target=self._listen, name="mgv-server-log", daemon=True)
        self._reader.start()

    def wait_for(self, health: str) -> None:
        told, told_at = "", time.monotonic()
        with httpx.Client(trust_env=False, verify=False) as http:
            while not (words := self.last_words()):
                with contextlib.suppress(httpx.HTTPError):
                    if http.get(health).is_success:
                        return
                time.sleep(0.05)
                latest = self._lines[-1][:200] if self._lines else "starting"
                if time.monotonic() - told_at > _TELL_EVERY and latest != told:
                    told, told_at = latest, time.monotonic()
                    log.info("%s: %s", self._engine, latest)
        raise MGVError(words)

    def last_words(self) -> str | None:
        """None while it runs. The cause often lies far above a traceback's end."""
        if self._child.poll() is None:
            return None
        self._reader.join(1)
        lines = list(self._lines)
        causes = [line for line in lines[:-5] if _CAUSE.search(line)][-5:]
        return "\n  ".join([f"{self._engine} stopped. Its last words were:", *causes, *lines[-5:]])

    def end(self) -> None:
        assert self._child.stdin
        self._child.stdin.close()
        try:
            self._child.wait(10)
        except subprocess.TimeoutExpired:  # a forked copy of this process holds the pipe open
            self._child.terminate()

    def _listen(self) -> None:
        assert self._child.stdout
        with self._child.stdout as output:
            for raw in output:
                text = re.sub(r"\x1b\[[\d;]*[A-Za-z]", "", raw.decode(errors="replace").strip())
                line = "".join(filter(str.isprintable, text.rpartition("\r")[2]))[:1000]
                if line.startswith(server_process.NOTICE):
                    log.warning("%s", line.removeprefix(server_process.NOTICE))
                elif line and self._key[-4:] not in line:
                    self._lines.append(line)


def _vllm(found: Located, settings: ModelConfig, port: int, key: str) -> Launch:
    if not (program := shutil.which("vllm")):
        raise MGVError(
            "--engine vllm needs the vllm command on the PATH; it may be in an environment of its own"
        )
    from mgv_llm.backends.local.loading import digest_of_folder

    label, known = Path(found.label).name, digest_of_folder(str(found.path))
    files = sorted((each.name, each.stat().st_size, each.stat().st_mtime) for each in found.path.glob("*.*"))
    identity = Identity(f"{label}@{known}") if known else unmatched(label, "vllm", digest(files)[:8])
    options: dict[str, Any] = {
        "dtype": settings.dtype,
        "max-model-len": -1,  # the longest that fits
        "gpu-memory-utilization": settings.memory_share,
        "trust-remote-code": settings.trust_remote_code or None,
        "enable-prompt-tokens-details": True,
        "disable-uvicorn-access-log": True,
        **{name.replace("_", "-"): value for name, value in settings.options.items()},
    }
    command = [program, "serve", str(found.path.resolve()), "--host", _HOST, "--port", str(port)]
    command += ["--served-model-name", identity.name]
    for name, value in options.items():
        if isinstance(value, bool):
            command.append(f"--{name}" if value else f"--no-{name}")
        elif value is not None:
            values = value if isinstance(value, list) else [value]
            command += [f"--{name}", *(one if isinstance(one, str) else json.dumps(one) for one in values)]
    # By default it reports its use to its makers, and its workers listen on every interface.
    private = {
        "VLLM_NO_USAGE_STATS": "1",
        "VLLM_HOST_IP": _HOST,
        "GLOO_SOCKET_IFNAME": socket.if_indextoname(1),
    }
    environment = {name: os.environ.get(name, value) for name, value in private.items()}
    environment |= {"VLLM_API_KEY": key, **_visible_gpu(settings.device)}
    advice = {}
    with contextlib.suppress(OSError, ValueError):
        advice = json.loads((found.path / "generation_config.json").read_bytes())
    copies = options.get("data-parallel-size")
    calls = min(settings.batch_size * (copies if isinstance(copies, int) else 1), MOST_CALLS)
    return Launch("vLLM", command, environment, identity, recommended(advice), calls)


def _llama(found: Located, settings: ModelConfig, port: int, key: str) -> Launch:
    file, stated = GgufFile(found.path), settings.options.get("n_parallel")
    slots = stated if isinstance(stated, int) and stated > 0 else min(settings.batch_size, _SLOTS)
    identity = file.identity(parts_of(Path(found.label))[0].name)
    weights = sum(part.stat().st_size for part in file.parts)
    room = max(psutil.virtual_memory().available - weights, 0) * (settings.memory_share or 0.5)
    longest = file.size("context_length") or _LONG_THOUGHT
    wanted = max(slots * min(longest, _SLOT_TOKENS), min(longest, _LONG_THOUGHT))
    own = {
        "model.path": str(file.parts[0].resolve()),
        "model_alias": [identity.name],
        "hostnames": [_HOST],
        "port": port,
        "api_keys": [key],
        "ui": False,
        "endpoint_slots": False,
        "warmup": False,  # the first trial call does that
        "n_parallel": slots,
        "kv_unified": True,  # one thought may then take all the room that the others leave
        "n_ctx": int(max(min(wanted, 0.75 * room / file.token_bytes), _SLOT_TOKENS)),
        "cache_ram_mib": int(0.25 * room / 2**20),  # where a paused thought waits while its slot is taken
        "n_gpu_layers": 0 if settings.device == "cpu" else -1,
        # Only what a request asks for shapes a draw, as on the other engines.
        "sampling.top_k": 0,
        "sampling.top_p": 1.0,
        "sampling.min_p": 0.0,
        **dict.fromkeys(("cpuparams.n_threads", "cpuparams_batch.n_threads"), _thread_count()),
    }
    asked = {"settings": own, "options": settings.options, "device": settings.device}
    environment = {"MGV_LLAMA": json.dumps(asked), "GGML_NO_BACKTRACE": "1", **_visible_gpu(settings.device)}
    # llama.cpp would give a base model a chat template that it was never trained on.
    is_chat = "tokenizer.chat_template" in file.header or "chat_template" in settings.options
    path, sampling = "/v1" if is_chat else "/v1/completions", recommended_in_gguf(file.header)
    return Launch("llama.cpp", [*_SCRIPT, "llama"], environment, identity, sampling, slots, path)


def _visible_gpu(device: str) -> dict[str, str]:
    """The server is to see only the GPU that is named, or under a launcher this process's own."""
    if not (named := re.fullmatch(r"auto|cpu|mps|cuda(?::(\d+))?", device)):
        raise MGVError(f"'{device}' is no device; use cpu, cuda, cuda:1 or mps")
    if not (index := named[1] or os.environ.get("LOCAL_RANK")):
        return {}
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        index = "".join(visible.split(",")[int(index) :][:1])
    return {"CUDA_VISIBLE_DEVICES": index}


def _thread_count() -> int:
    """OMP_NUM_THREADS, which torch also obeys; else one for each physical core that this process may use."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdecimal() and int(asked):
        return int(asked)
    cores = psutil.cpu_count(logical=False) or os.cpu_count() or 1
    return min(cores, len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else cores
