"""Problems that coroutines wait for. Those that are asked together are solved as one set."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result

Stream = Callable[[list[Problem]], Iterator[tuple[int, Result]]]
_Asked = list[tuple[Problem, Future[Result]]]


class Gatherer:
    """Each set has a thread, and the threads share the solver's batches."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads, "mgv-solve")
        self._asked: dict[asyncio.AbstractEventLoop, _Asked] = {}

    async def solve(self, problem: Problem, stream: Stream) -> Result:
        loop = asyncio.get_running_loop()
        future: Future[Result] = Future()
        if loop not in self._asked:
            loop.call_soon(self._start, loop, stream)
        self._asked.setdefault(loop, []).append((problem, future))
        return await asyncio.wrap_future(future)

    def close(self) -> None:
        """Waits for the sets that are under way."""
        self._pool.shutdown()

    def _start(self, loop: asyncio.AbstractEventLoop, stream: Stream) -> None:
        asked = self._asked.pop(loop)
        try:
            self._pool.submit(_work, asked, stream)
        except RuntimeError:  # the agent was closed meanwhile, which the stream says at once
            _work(asked, stream)


def _work(asked: _Asked, stream: Stream) -> None:
    asked = [each for each in asked if not each[1].cancelled()]
    waiting = {at: future for at, (_, future) in enumerate(asked)}
    try:
        for at, result in stream([problem for problem, _ in asked]):
            if (future := waiting.pop(at)).set_running_or_notify_cancel():
                future.set_result(result)
            if waiting and all(each.cancelled() for each in waiting.values()):
                return  # nobody would read what the rest cost
    except BaseException as error:
        for future in waiting.values():
            if future.set_running_or_notify_cancel():
                future.set_exception(error)
