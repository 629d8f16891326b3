import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import openai
import pytest

from mgv_llm.errors import MGVError
from tests.fakes import adder, sums


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_32_at_once_are_batched_and_none_is_lost_or_swapped(serve):
    served, problems = serve(), sums(32)
    served.gate.clear()
    with ThreadPoolExecutor(32) as pool:
        pending = pool.map(served.ask, [problem.question for problem in problems])
        until(lambda: len(served.held) == 32 and len(served.backend.requests) >= 12)
        served.gate.set()
        replies = list(pending)
    assert [reply.mgv["answer"] for reply in replies] == [problem.gold for problem in problems]
    assert len(served.batches[0]) == 12  # different questions: half as many again as the backend's 8
    assert sum(reply.usage.completion_tokens for reply in replies) == sum(
        each.usage.generated for each in served.backend.replies
    )
    served.stop()
    assert served.solver.knowledge.store.models() == {"scripted": 32}


def test_no_client_waits_for_anothers_call(serve):
    served, slow = serve(), []
    submit = served.backend.submit

    def hold_back(ticket, request):
        if "91" in request.prompt.message:
            slow.append(ticket)
        else:
            submit(ticket, request)

    served.backend.submit = hold_back
    with served.ask("What is 91 plus 92?", stream=True):
        until(lambda: slow)
        reply = served.ask()
        assert (reply.mgv["answer"], served.ask("Hello!").mgv["confidence"]) == ("7", None)
        assert served.http.post("/v1/feedback", json={"id": reply.id, "gold": "7"}).json()["correct"]
        until(lambda: len(served.held) == 1)


@pytest.mark.parametrize("stream", [False, True])
def test_a_full_queue_refuses_until_a_client_goes(serve, stream):
    served = serve(max_queue=1)
    served.gate.clear()
    body = json.dumps({"model": "mgv", "stream": stream, "messages": [{"role": "user", "content": "91+92?"}]})
    head = "POST /v1/chat/completions HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json"
    with socket.create_connection(("127.0.0.1", served.port)) as leaving:
        leaving.sendall(f"{head}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
        until(lambda: served.backend.requests)
        with pytest.raises(openai.RateLimitError) as caught:
            served.ask(stream=stream)
        assert caught.value.response.headers["retry-after"] == "1"
        assert served.http.get("/health").json() == {"status": "ok"}
    until(lambda: not served.held and not served.backend._queue)
    served.gate.set()
    assert served.ask().mgv["answer"] == "7"
    assert not any("91" in message for batch in served.batches for message in batch)


def test_a_failure_in_one_request_spares_the_rest_of_its_batch(serve):
    served = serve()
    solve = served.solver.solve

    def failing(problem, *rest):
        result = yield from solve(problem, *rest)
        if "13" in problem.question:
            raise KeyError("secret")
        return result

    served.solver.solve = failing
    served.gate.clear()
    with ThreadPoolExecutor(2) as pool:
        bad, good = (pool.submit(served.ask, f"What is {n} plus 4?") for n in (13, 3))
        until(lambda: len(served.backend.requests) >= 2)
        served.gate.set()
    assert bad.exception().status_code == 500 and "secret" not in str(bad.exception())
    assert good.result().mgv["answer"] == "7"


def test_the_worker_outlives_a_crash_of_the_backend(serve):
    good = adder(lambda request: 1)
    served = serve(lambda request: 1 / 0 if "13" in request.prompt.message else good(request))
    with pytest.raises(openai.InternalServerError):
        served.ask("What is 13 plus 4?")
    assert served.ask().mgv["answer"] == "7"


def test_a_model_that_cannot_go_on_says_why(serve):
    def script(request):
        raise MGVError("the quota is spent")

    with pytest.raises(openai.InternalServerError, match="quota is spent") as caught:
        serve(script).ask()
    assert caught.value.status_code == 503


def test_a_store_that_cannot_be_written_loses_no_answer(serve):
    served, tried = serve(), []

    def full(results):
        tried.extend(results)
        raise MGVError("the disk is full")

    served.solver.knowledge.store.add = full
    assert [served.ask().mgv["answer"] for _ in range(2)] == ["7", "7"]
    until(lambda: len(tried) == 2)


def test_shutting_down_answers_open_requests_and_ends_the_thread(serve):
    earlier = set(threading.enumerate())
    served = serve()
    served.gate.clear()
    with ThreadPoolExecutor(1) as pool:
        waiting, stream = pool.submit(served.ask), served.ask(stream=True)
        until(lambda: len(served.held) == 2)
        served.stop()
    assert waiting.exception().status_code == 503
    with pytest.raises(openai.APIError, match="shutting down"):
        list(stream)
    assert "mgv-worker" not in [thread.name for thread in set(threading.enumerate()) - earlier]
