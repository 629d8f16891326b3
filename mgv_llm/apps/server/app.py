"""The routes, and the server that queues their work."""

import asyncio
import logging
import re
import socket
import time
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

import uvicorn
from fastapi import APIRouter, Depends, FastAPI, Request
from fastapi.responses import JSONResponse, Response, StreamingResponse
from pydantic import BaseModel, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from mgv_llm.apps.server import Refusal, invalid, jobs
from mgv_llm.apps.server.access import admit
from mgv_llm.apps.server.api import Feedback, Json, Writer
from mgv_llm.apps.server.completions import ChatBody, ChatWriter, CompletionsBody, CompletionsWriter
from mgv_llm.apps.server.jobs import Models
from mgv_llm.apps.server.responses import History, ResponsesBody, ResponsesWriter
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.data.datasets.given import gold_text
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)
_ID_PREFIX = re.compile(f"^(?:{ChatWriter.prefix}|{CompletionsWriter.prefix}|{ResponsesWriter.prefix})")
_KEEP_ALIVE_SECONDS = 5.0
_GRACE_SECONDS = 5  # for a client that is slow to send or to read
_CLOSING = "the server is shutting down"
_UNEXPECTED = "the server failed on this request; its log has the cause"  # which may hold another's text
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}
_Parsed = TypeVar("_Parsed", bound=BaseModel)


class Server(uvicorn.Server):
    """`run([listener])` serves until a signal comes or `should_exit` is set."""

    def __init__(self, models: Models, key: str | None, max_body: int, max_queue: int) -> None:
        self._scheduler, self._places = models.solver.scheduler, max_queue
        self.held: set[Future[Any]] = set()  # the jobs that are running or waiting
        app = _build_app(self, models, key, max_body)
        config = uvicorn.Config(
            app, log_level="warning", lifespan="off", ws="none", timeout_graceful_shutdown=_GRACE_SECONDS
        )
        super().__init__(config)

    def submit(self, work: Sequence[Steps[Any]]) -> list[Future[Any]]:
        """Each job's value to come. All are taken, or none, and cancelling one frees its place at once."""
        if len(work) > self._places:
            raise invalid("prompt", f"{len(work)} prompts are more than the queue's {self._places} places")
        if self.should_exit:
            raise Refusal(503, _CLOSING)
        if len(self.held) + len(work) > self._places:
            raise Refusal(429, f"the queue is full, at {self._places} requests", code="queue_full")
        self.held.update(futures := [*map(self._scheduler.submit, work)])
        for future in futures:
            future.add_done_callback(self.held.discard)
        return futures

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # First, so that open requests end with an error that their clients can read and retry.
        await asyncio.to_thread(self._scheduler.close, Refusal(503, _CLOSING))
        await super().shutdown(sockets)


def _build_app(server: Server, models: Models, key: str | None, max_body: int) -> FastAPI:
    async def guard(request: Request) -> None:
        admit(request.headers, key)

    app = FastAPI(openapi_url=None, redirect_slashes=False)
    api = APIRouter(prefix="/v1", dependencies=[Depends(guard)])
    solver, started, history = models.solver, int(time.time()), History()

    async def respond(request: Request, writer: Writer) -> Response:
        controller = models.controller(writer.body.model, writer.specs)
        writer.body.check_features()
        writer.model = controller or writer.model
        running = server.submit([jobs.reply(models, spec, controller) for spec in writer.specs])
        outcome = asyncio.create_task(_outcome(request, running))  # it watches even once a stream has begun
        if writer.body.stream:
            headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
            return StreamingResponse(_events(writer, outcome), 200, headers, "text/event-stream")
        if isinstance(replies := await outcome, Refusal):
            raise replies
        return JSONResponse(writer.whole(replies))

    @api.post("/chat/completions")
    async def chat(request: Request) -> Response:
        body = await _read(ChatBody, request, max_body)
        return await respond(request, ChatWriter(body, body.specs()))

    @api.post("/completions")
    async def completions(request: Request) -> Response:
        body = await _read(CompletionsBody, request, max_body)
        return await respond(request, CompletionsWriter(body, body.specs(solver.backend)))

    @api.post("/responses")
    async def responses(request: Request) -> Response:
        body = await _read(ResponsesBody, request, max_body)
        return await respond(request, ResponsesWriter(body, history))

    @api.post("/feedback")
    async def feedback(request: Request) -> Response:
        given = await _read(Feedback, request, max_body)
        if not solver.options.learn:
            raise Refusal(403, "this server runs with --no-learn, so it takes no feedback")
        job = jobs.label(solver, _ID_PREFIX.sub("", given.id), gold_text(given.gold))
        if isinstance(outcome := await _outcome(request, server.submit([job])), Refusal):
            raise outcome
        (graded,) = outcome
        # Whether a withheld answer was right would give it away.
        return JSONResponse({"id": given.id, "correct": None if graded.abstained else graded.correct})

    def described(name: str) -> Json:
        return {"id": name, "object": "model", "created": started, "owned_by": "mgv"}

    @api.get("/models")
    async def list_models() -> Response:
        return JSONResponse({"object": "list", "data": [described(name) for name in models.names()]})

    @api.get("/models/{name:path}")
    async def show_model(name: str) -> Response:
        models.controller(name)
        return JSONResponse(described(name))

    @app.get("/health")
    async def health() -> Response:
        return JSONResponse({"status": "ok"})

    app.include_router(api)
    for kind in (MGVError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _error)
    return app


async def _read(kind: type[_Parsed], request: Request, limit: int) -> _Parsed:
    # A web page may post a form or plain text anywhere, but must ask before it posts JSON.
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise Refusal(415, "the Content-Type must be application/json")
    too_large = Refusal(413, f"the body is larger than the limit of {limit:,} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > limit:
            raise too_large
    try:
        return kind.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise Refusal(400, f"{place or 'the body'}: {first['msg']}", place or None) from None


async def _outcome(request: Request, running: Sequence[Future[Any]]) -> list[Any] | Refusal:
    """How the jobs end. All are withdrawn if one fails or the client goes."""
    # The body has been read, so the only message left is the disconnection.
    gone: asyncio.Future[Any] = asyncio.ensure_future(request.receive())
    each = [asyncio.wrap_future(job) for job in running]
    ended = asyncio.gather(*each)
    try:
        await asyncio.wait((ended, gone), return_when=asyncio.FIRST_COMPLETED)
        return ended.result() if ended.done() else Refusal(499, "the client has gone")
    except Refusal as refusal:
        return refusal
    except MGVError as error:  # such as a spent quota
        log.error("a request failed: %s", error)
        return Refusal(503, str(error))
    except Exception as error:
        log.exception("a request failed: %r", error)
        return Refusal(500, _UNEXPECTED)
    finally:
        for future in (*each, gone):
            future.cancel()
        await asyncio.gather(ended, return_exceptions=True)  # or asyncio would log its cancellation


async def _events(writer: Writer, outcome: asyncio.Task[list[Any] | Refusal]) -> AsyncIterator[str]:
    """No text is sent until it is final, since an attempt may yet lose or be withheld."""
    yield "".join(writer.first_events())
    while (await asyncio.wait([outcome], timeout=_KEEP_ALIVE_SECONDS))[1]:
        yield ": keep-alive\n\n"
    replies = outcome.result()
    yield "".join(writer.failure(replies) if isinstance(replies, Refusal) else writer.last_events(replies))


async def _error(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        refusal = Refusal(error.status_code, f"{error.detail}: {request.method} {request.scope['path']}")
        return JSONResponse(refusal.body(), refusal.status, error.headers)
    if not isinstance(error, Refusal):
        error = Refusal(400, str(error)) if isinstance(error, MGVError) else Refusal(500, _UNEXPECTED)
    return JSONResponse(error.body(), error.status, _HEADERS.get(error.status))
