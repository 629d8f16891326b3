from dataclasses import replace

import pytest

from mgv_llm.backends.recorder import Recorder
from mgv_llm.core.protocol.cut import Cut
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.errors import BackendError
from tests.fakes import ScriptedBackend

TEXT = "one two three four five six seven eight nine ten"
REQUEST = Request(Prompt("Count."), 50)


def ask(backend, request):
    backend.submit(0, request)
    ((_, reply),) = backend.poll()
    return reply


def recorder(tmp_path, script=lambda request: (TEXT, -1.0), name="scripted"):
    return Recorder(ScriptedBackend(script, name), tmp_path / "calls.db", "float32")


@pytest.mark.parametrize(
    "changes", [{}, {"max_tokens": 3}, {"cut": Cut(floor=0.0, block=2, thresholds=(-1.5, -1.5), goal=9.0)}]
)
def test_a_reused_call_is_what_the_model_would_have_given(tmp_path, changes):
    ask(recorder(tmp_path), REQUEST)
    later, request = recorder(tmp_path), replace(REQUEST, **changes)
    reused = ask(later, request)
    assert later.live.requests == []
    assert reused == ask(later.live, request)


def test_a_recording_that_ended_too_soon_is_not_reused(tmp_path):
    backend = recorder(tmp_path)
    ask(backend, replace(REQUEST, max_tokens=3))
    assert ask(backend, REQUEST).text == TEXT


@pytest.mark.parametrize("changes", [{"temperature": 0.7}, {"seed": 1}, {"prompt": Prompt("Other.")}])
def test_another_request_or_model_is_generated_afresh(tmp_path, changes):
    ask(recorder(tmp_path), REQUEST)
    assert ask(recorder(tmp_path, lambda request: "new"), replace(REQUEST, **changes)).text == "new"
    assert ask(recorder(tmp_path, lambda request: "new", "other"), REQUEST).text == "new"


def test_a_reused_call_is_charged_its_time(tmp_path):
    first = recorder(tmp_path)
    poll = first.live.poll
    first.live.poll = lambda: [(ticket, replace(reply, seconds=2.0)) for ticket, reply in poll()]
    ask(first, REQUEST)
    later = recorder(tmp_path)
    ask(later, REQUEST)
    assert (first.reused_seconds, later.reused_seconds) == (0.0, 2.0)


def test_an_error_is_not_recorded(tmp_path):
    ask(recorder(tmp_path, lambda request: BackendError("down", passing=True)), REQUEST)
    assert ask(recorder(tmp_path), REQUEST).text == TEXT


def test_reused_calls_come_back_shortest_first(tmp_path):
    backend = recorder(tmp_path)
    ask(backend, REQUEST)
    for ticket, limit in enumerate((9, 3, 5)):
        backend.submit(ticket, replace(REQUEST, max_tokens=limit))
    assert [backend.poll()[0][0] for _ in range(3)] == [1, 2, 0]


def test_a_quantized_engine_does_not_reuse_the_calls_of_its_expanded_twin(tmp_path):
    ask(recorder(tmp_path), REQUEST)
    quantized = ScriptedBackend(lambda request: "other")
    quantized.precision = "quantized"
    assert ask(Recorder(quantized, tmp_path / "calls.db", "float32"), REQUEST).text == "other"
