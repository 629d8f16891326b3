"""One model per process under a launcher, used as one backend.

The first process runs every controller and alone opens the results file and the store. The others only
answer requests, so they share no file with it.
"""

import atexit
import os
import socket
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import torch.distributed as distributed

from mgv_llm.core.protocol.requests import Backend, Request, Response
from mgv_llm.errors import MGVError

_STEPS = 4  # per exchange; a fixed number, so that a run does not depend on timing
_PATIENCE = timedelta(hours=2)  # another process may be downloading the model
_REMEMBERED = 4096

Instruction = Sequence[tuple[int, Request]] | str  # requests, or one of these:
_CANCEL, _STOP = "cancel", "stop"


def join() -> None:
    """Meet the other processes. Only small objects travel, so this needs no GPU interconnect."""
    # They talk without authentication, so processes that are all on one machine stay off the network.
    loopback = [name for _, name in socket.if_nameindex() if name in ("lo", "lo0")]
    if loopback and os.environ.get("LOCAL_WORLD_SIZE") == os.environ["WORLD_SIZE"]:
        os.environ.setdefault("GLOO_SOCKET_IFNAME", loopback[0])
    distributed.init_process_group("gloo", timeout=_PATIENCE)


def has_joined() -> bool:
    return distributed.is_available() and distributed.is_initialized()


def follow(backend: Backend) -> None:
    """Answer the first process's requests until it says stop."""
    _check_same_model(backend)
    while _exchange(backend, None) is not None:
        pass
    distributed.destroy_process_group()


class ShardedBackend:
    """Sends a conversation back to the process that has its prefix cached, and a new one to the idlest."""

    def __init__(self, backend: Backend) -> None:
        _check_same_model(backend)
        self._backend, self._size = backend, distributed.get_world_size()
        self.name, self.abilities = backend.name, backend.abilities
        self.capacity = backend.capacity * self._size
        self.former_names: tuple[str, ...] = getattr(backend, "former_names", ())
        self._queued: list[list[tuple[int, Request]]] = [[] for _ in range(self._size)]
        self._load = [0] * self._size
        self._homes: dict[int, int] = {}  # the rank of each conversation, the longest unused first
        self._in_step = True
        atexit.register(self._stop)

    def submit(self, ticket: int, request: Request) -> None:
        prompt = request.prompt
        own = hash((prompt.system, prompt.turns, prompt.message))
        parent = hash((prompt.system, prompt.turns[:-1], prompt.turns[-1][0])) if prompt.turns else own
        rank = self._homes.pop(own, self._homes.get(parent, self._load.index(min(self._load))))
        self._homes[own] = rank
        if len(self._homes) > _REMEMBERED:
            del self._homes[next(iter(self._homes))]
        self._queued[rank].append((ticket, request))
        self._load[rank] += 1

    def poll(self) -> list[tuple[int, Response]]:
        orders, self._queued = self._queued, [[] for _ in range(self._size)]
        answers = self._order(orders)
        self._load = [load - len(done) for load, done in zip(self._load, answers, strict=True)]
        return [pair for done in answers for pair in done]

    def cancel(self) -> None:
        self._queued, self._load = [[] for _ in range(self._size)], [0] * self._size
        if self._in_step:
            self._order([_CANCEL] * self._size)

    def _order(self, orders: Sequence[Instruction]) -> list[Any]:
        self._in_step = False  # after a broken exchange the others are waiting for something else
        answers = _exchange(self._backend, orders)
        self._in_step = True
        return answers or []

    def _stop(self) -> None:
        if self._in_step:
            self._order([_STOP] * self._size)
            distributed.destroy_process_group()


def _exchange(backend: Backend, orders: Sequence[Instruction] | None) -> list[Any] | None:
    """One round for every process: take an order, work, and report. None once told to stop."""
    mine: list[Any] = [None]
    _collective(distributed.scatter_object_list, mine, orders and list(orders), src=0)
    if mine[0] == _STOP:
        return None
    done: list[tuple[int, Response]] = []
    if mine[0] == _CANCEL:
        backend.cancel()
    else:
        for ticket, request in mine[0]:
            backend.submit(ticket, request)
        for _ in range(_STEPS):
            done += backend.poll()
    answers: list[Any] = [None] * len(orders or ())
    _collective(distributed.gather_object, done, answers or None, dst=0)
    return answers


def _check_same_model(backend: Backend) -> None:
    names = [backend.name] * distributed.get_world_size()
    _collective(distributed.all_gather_object, names, backend.name)
    if len(set(names)) > 1:
        raise MGVError(f"the processes loaded different models: {', '.join(sorted(set(names)))}")


def _collective(operation: Any, *arguments: Any, **options: Any) -> None:
    try:
        operation(*arguments, **options)
    except RuntimeError as error:
        advice = "run the same command to resume"
        raise MGVError(f"lost contact with another process; {advice} ({error})") from error
