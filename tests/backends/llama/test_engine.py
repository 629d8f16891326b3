"""Batching, prefix reuse and memory never change what a row would have got alone."""

import pytest

from mgv_llm.backends.llama import kv_cache
from mgv_llm.backends.llama.model import Model
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.errors import BackendError
from tests.backends.llama.driving import assert_alike, llama_on
from tests.backends.llama.tiny_gguf import reciting, save_gguf
from tests.backends.local.driving import ask, run

PREAMBLE = "Read these words with care, and then answer. " * 4
CELL = 2 * 2 * 32 * 2  # bytes: layers, keys and values, their width, float16


def alone(backend, requests):
    replies = []
    for request in requests:
        backend.cancel()
        replies += run(backend, [request])
    backend.cancel()
    return replies


@pytest.fixture
def small_pool(monkeypatch):
    """Makes the pool start at 256 cells, and gives a way to set the room for it."""
    monkeypatch.setattr(kv_cache, "FIRST_CELLS", 256)
    return lambda room: monkeypatch.setattr(Model, "room_bytes", lambda *_: room)


@pytest.mark.parametrize("architecture", ["llama", "gemma3", "mamba", "lfm2"])
def test_rows_in_a_batch_and_a_growing_pool_get_what_they_would_alone(architecture, tmp_path, small_pool):
    backend = llama_on(save_gguf(tmp_path / "m.gguf", architecture), batch_size=3)
    requests = [ask(f"{PREAMBLE[: 30 * n]}{n}{'?' * 90}", 2 + n % 4, score="??") for n in range(7)] * 2
    together = run(backend, requests)
    assert (backend.engine.context.cells > 256) == (architecture != "mamba")  # whose state has one size
    assert_alike(together, alone(backend, requests))


def test_a_shared_prefix_is_computed_once(tiny):
    requests = [ask(PREAMBLE + end, temperature=1.0, seed=n) for n, end in enumerate("aaab")]
    replies = run(llama_on(tiny), requests)
    computed = [reply.usage.prompt - reply.usage.prompt_cached for reply in replies]
    ending = len("b") + 2 + len("\nassistant\n")
    assert computed == [2 + len("user\n") + len(PREAMBLE) + ending, 1, 1, ending]


def test_a_short_row_does_not_wait_for_a_long_one(tiny):
    backend = llama_on(tiny, batch_size=2)
    for ticket, length in enumerate([40, 2, 2, 2]):
        backend.submit(ticket, ask("Go", length))
    assert [ticket for _ in range(45) for ticket, _ in backend.poll()] == [1, 2, 3, 0]


@pytest.mark.parametrize("architecture", ["mamba", "lfm2"])
def test_a_recurrent_model_carries_on_from_a_whole_sequence_only(architecture, tmp_path):
    backend = llama_on(save_gguf(tmp_path / "m.gguf", architecture))
    requests = [Request(Prompt(PREAMBLE, opening=opening), 1) for opening in ("So", "So then", "So what")]
    first, longer, other = (run(backend, [request])[0] for request in requests)
    assert (longer.usage.prompt_cached, other.usage.prompt_cached) == (first.usage.prompt, 0)
    assert_alike([first, longer, other], alone(backend, requests))


def test_a_prefix_that_a_sliding_window_has_lost_is_read_again(tmp_path, small_pool):
    small_pool(0)
    backend = llama_on(save_gguf(tmp_path / "m.gguf", "gemma3"))
    for length in (170, 10, 170):  # the window's cells are written over once the pool has been gone round
        run(backend, [ask(f"{length:<30}" + "x" * length, 1)])
    requests = [ask(f"{170:<30}?"), ask(f"{10:<30}?")]
    assert_alike(run(backend, requests), alone(backend, requests))


def test_short_of_memory_rows_pause_and_keep_their_text(tmp_path, small_pool):
    small_pool(600 * CELL)
    backend = llama_on(save_gguf(tmp_path / "m.gguf", weights=reciting("abcde")))
    replies = run(backend, [ask(f"Go {n}", 250) for n in range(4)])
    assert backend.engine.context.cells == 512
    assert [(reply.text, reply.usage.generated) for reply in replies] == [("abcde" * 50, 250)] * 4
    assert replies[3].usage.prompt > replies[0].usage.prompt  # it was read again, and that is counted


def test_a_row_that_outgrows_memory_alone_ends_and_a_prompt_that_does_fails(tiny, small_pool):
    small_pool(0)
    long_reply, long_prompt, sound = run(llama_on(tiny), [ask("Go", 900), ask("x" * 300), ask("Go", 3)])
    assert (long_reply.finish, long_reply.usage.prompt + long_reply.usage.generated) == ("length", 257)
    assert isinstance(long_prompt, BackendError)
    assert "the prompt has 320 tokens and memory holds 256" in str(long_prompt)
    assert sound.usage.generated == 3


def test_a_pool_that_cannot_be_allocated_leaves_the_smaller_one_whole(tiny, small_pool, monkeypatch):
    backend, requests = llama_on(tiny), [ask(letter * 100, 4) for letter in "abc"]
    expected, really_open = alone(backend, requests), kv_cache.LlamaContext._open
    monkeypatch.setattr(
        kv_cache.LlamaContext, "_open", lambda self, cells: cells == 256 and really_open(self, cells)
    )
    assert_alike(run(backend, requests), expected)
    assert backend.engine.context.cells == 256


def test_an_allowance_far_beyond_the_context_takes_no_seat_and_no_memory(tiny, small_pool):
    backend = llama_on(tiny, batch_size=4)
    for ticket in range(4):
        backend.submit(ticket, ask(f"{ticket}", 10**6))
    rows = list(backend._unfinished.values())
    for _ in range(4):
        backend.poll()
    assert not any(row.fresh for row in rows) and backend.engine.context.cells == 256
    assert {len(row.prompt) + row.max_tokens for row in rows} == {backend._model.longest}
