import random
from dataclasses import replace

import pytest
import torch

from benchmarks.engine import memory as simulated
from mgv_llm.backends.local import devices
from tests.backends.local.driving import ask, backend_of, model_of, run

TOKEN_BYTES = 2 * 2 * 2 * 8 * 4  # of the tiny models: keys and values, layers, heads, size, float32


def test_sixteen_long_thoughts_fit_a_24_gib_card_within_the_share():
    outcome = simulated.simulate(24, [4000] * 16)
    assert (outcome.rows_at_full_length, outcome.read_again) == (16, 0)
    assert 16 * 4200 * 147_456 / 2**30 < outcome.peak_gib <= outcome.room_gib


@pytest.mark.parametrize("seed", range(3))
def test_rows_of_any_length_stay_within_a_small_share(seed):
    chance = random.Random(seed)
    lengths = [chance.choice([1, 4, 100, 300, 900]) for _ in range(24)]
    outcome = simulated.simulate(9.0 + seed / 4, lengths, replace(simulated.SHAPE, layers=4, heads=72))
    assert outcome.most_rows > 2
    assert outcome.peak_gib <= outcome.room_gib


@pytest.mark.parametrize("name", ["llama", "gemma3_text"])
def test_a_paused_row_goes_on_where_it_left_off_and_is_charged_for_reading_again(name, monkeypatch):
    monkeypatch.setattr(devices.Allowance, "room", lambda _: 2900 * TOKEN_BYTES)
    model = model_of(name)
    requests = [ask(text, 420) for text in ("Count", "Go on", "Say it", "More")]
    backend = backend_of(model, batch_size=4)
    backend._eos = frozenset()
    replies = run(backend, requests)
    roomy = backend_of(model, engine="plain")
    roomy._eos = frozenset()
    for found, expected in zip(replies, run(roomy, requests), strict=True):
        assert [t.logprob for t in found.tokens] == pytest.approx(
            [t.logprob for t in expected.tokens], abs=1e-3
        )
    assert max(reply.usage.computed for reply in replies) > 420 + 300


def test_a_check_passes_a_row_that_waits_for_memory(monkeypatch):
    monkeypatch.setattr(devices.Allowance, "room", lambda _: 2400 * TOKEN_BYTES)
    backend = backend_of(batch_size=4)
    for ticket, request in enumerate([ask("Count", 60), ask("Long. " * 100, 300), ask("Right?", 1)]):
        backend.submit(ticket, request)
    assert [ticket for _ in range(4) for ticket, _ in backend.poll()] == [2]
    assert len(backend.engine._slots.rows) == 1


def test_blocks_that_the_allocator_holds_unused_count_as_free(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (1000, 24_000))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 22_000)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 8000)
    assert [devices.Allowance(torch.device("cuda"), share).room() for share in (None, 0.5)] == [12_000, 7500]
