import random
from unittest.mock import Mock

import pytest
import torch

from mgv_llm.backends.local import memory
from mgv_llm.backends.local.fast.pool import PageLayout, Pool
from mgv_llm.core.protocol.requests import Prompt, Request
from tests.backends.local.driving import ask, backend_of, model_of, run
from tests.backends.local.test_pauses import MERGING, babbler

PAGE = 4
LAYOUT = PageLayout(PAGE, 1, 1, torch.float64, torch.device("cpu"))
TOKEN_BYTES = 2 * 2 * 2 * 8 * 4  # of the tiny models: keys and values, layers, heads, size, float32


def pool_of(pages, spare_tokens=10**6):
    return Pool(LAYOUT, Mock(room=lambda: (pages + 2) * LAYOUT.page_bytes * 3 // 2), spare_tokens)


def states_of(ids):
    """Like a model's, each token's state depends on all that precedes it."""
    return [float("".join(map(str, ids[: n + 1]))) for n in range(len(ids))]


def read(pool, ids):
    """The pages of a text, as a row that has read it holds them."""
    found, known = pool.find(ids)
    pages = pool.claim(found, known)
    pool.extend(pages, len(ids), must=True)
    for at in range(known, len(ids)):
        pool.states[0][pages[at // PAGE].index, at % PAGE] = states_of(ids)[at]
    pool.publish(pages, ids, len(ids))
    return pages


@pytest.mark.parametrize("room", [3, 14, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_rows_always_hold_their_own_states_and_no_page_is_lost(seed, room):
    chance, pool, rows, texts = random.Random(seed), pool_of(room), [], []
    for _ in range(150):
        start = chance.choice(texts)[: chance.randrange(12)] if texts else []
        texts.append(start + chance.choices([1, 2], k=chance.randint(1, 4)))
        rows.append((texts[-1], read(pool, texts[-1])))
        for ids, pages in rows:
            assert pool.states[0][[page.index for page in pages]].flatten()[: len(ids)].tolist() == states_of(
                ids
            )
        while len(rows) > chance.randrange(4):
            pool.release(rows.pop(chance.randrange(len(rows)))[1], paused=chance.random() < 0.3)
    for _, pages in rows:
        pool.release(pages, paused=False)
    assert all(pool.find(ids)[1] == len(ids) for ids in texts) == (room == 1000)
    pages = []
    assert pool.extend(pages, (pool.size - 2) * PAGE, must=False)
    assert len({page.index for page in pages}) == len(pages)


def test_two_rows_that_write_the_same_page_and_then_part_are_both_found():
    pool, texts, rows = pool_of(14), [[1, 1, 1, 1, 2], [1, 1, 1, 1, 3]], [[], []]
    for pages in rows:
        pool.extend(pages, 5, must=False)
    for ids, pages in zip(texts, rows, strict=True):
        pool.publish(pages, ids, 5)
    assert [pool.find(ids)[1] for ids in texts] == [5, 5]


def test_finished_texts_go_first_and_a_paused_one_from_its_end():
    pool, thought = pool_of(14), [1] * 15
    pool.release(read(pool, thought), paused=True)
    for number in range(20):
        pool.release(read(pool, [*thought[:13], 2, number + 1]), paused=False)
    assert (pool.find(thought)[1], pool.size) == (15, 16)
    assert pool.extend([], 12 * PAGE, must=False)
    assert pool.find(thought)[1] == 8


@pytest.mark.parametrize(("paused", "kept"), [(True, 100), (False, 14)])
def test_the_pool_grows_for_paused_texts_but_not_without_end_for_finished_ones(paused, kept):
    pool, texts = pool_of(1000, spare_tokens=8), [[number] * 2 for number in range(100)]
    for ids in texts:
        pool.release(read(pool, ids), paused)
    assert sum(pool.find(ids)[1] == 2 for ids in texts) == kept


@pytest.mark.parametrize("name", ["llama", "gemma3_text"])
def test_a_row_that_is_paused_for_memory_goes_on_where_it_left_off_and_is_charged_for_it(name, monkeypatch):
    requests = [ask(letter * 100, 20) for letter in "abcd"]  # each fills two pages, and then needs a third
    backend = backend_of(model_of(name), batch_size=4)
    backend._eos = frozenset()
    expected = run(backend, requests)
    monkeypatch.setattr(memory.MemoryShare, "room", lambda _: 900 * TOKEN_BYTES)
    backend.cancel()
    replies = run(backend, requests)
    for found, wanted in zip(replies, expected, strict=True):
        assert [t.logprob for t in found.tokens] == pytest.approx(
            [t.logprob for t in wanted.tokens], abs=1e-3
        )
    assert sum(x.usage.computed for x in replies) > sum(x.usage.computed for x in expected) + 64
    assert backend.engine._memory.held <= 900 * TOKEN_BYTES


def test_a_check_and_a_thought_under_way_pass_a_row_that_waits_for_memory(monkeypatch):
    monkeypatch.setattr(memory.MemoryShare, "room", lambda _: 1500 * TOKEN_BYTES)
    backend = backend_of(babbler("llama"), MERGING, batch_size=4)
    (paused,) = run(backend, [ask("Why?", 3)])
    backend.submit(0, ask("Count", 99))
    backend.poll()
    later = [ask("Long. " * 120, 300), ask("Right?", 1), Request(Prompt("Why?", opening=paused.text), 99)]
    for ticket, request in enumerate(later, 1):
        backend.submit(ticket, request)
    assert [ticket for _ in range(4) for ticket, _ in backend.poll()] == [2]
    assert [row.ticket for row in backend.engine._seats] == [0, 3]


def test_engines_on_one_gpu_share_one_part_of_what_is_free_now(monkeypatch):
    used, gpu = [8000], torch.device("cuda")
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (1000, 24_000))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 22_000)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: sum(used))
    first, second = memory.MemoryShare(gpu, None), memory.MemoryShare(gpu, None)
    assert (first.room(), memory.MemoryShare(gpu, 0.5).room()) == (12_000, 7500)
    used += [5000, 7000]  # a second model's weights, and the first one's cache
    first.held = 7000
    assert second.room() == 1000
    used[-1] = first.held = 2000
    assert second.room() == 4000
