import copy

import pytest
import torch

from mgv_llm.backends.local import memory
from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.fast.engine import FastEngine
from mgv_llm.core.config import ModelConfig
from mgv_llm.errors import BackendError, MGVError
from tests.backends.local.driving import (
    ENGINES,
    TOKENIZER,
    ask,
    assert_greedy,
    backend_of,
    greedy,
    model_of,
    prompt_ids,
    run,
)
from tests.tiny import EOS, tiny_model, tiny_tokenizer

GOOD = [ask("a" * (1 + n % 2), 3) for n in range(8)]
TILDE = TOKENIZER.convert_tokens_to_ids("~")
each_engine = pytest.mark.parametrize("engine", ENGINES)


@pytest.fixture(autouse=True)
def no_garbage_collection(monkeypatch):
    """It follows each lack of memory, and is slow in a process that holds a whole test suite."""
    monkeypatch.setattr(memory.gc, "collect", lambda: 0)


def failing(engine, fault):
    """A backend whose model shows `fault` its input ids first."""
    model, armed = tiny_model(), []
    model.get_input_embeddings().register_forward_pre_hook(lambda _, ids: fault(ids[0]) if armed else None)
    backend = backend_of(model, engine=engine, batch_size=8)
    armed.append(True)
    return backend


@each_engine
def test_a_batch_that_runs_out_of_memory_is_halved_until_it_fits_and_later_restored(engine, monkeypatch):
    monkeypatch.setattr("mgv_llm.backends.local.backend._REPLIES_AFTER_NO_MEMORY", 12)

    def fault(ids):
        if len(backend.engine._seats if engine == "auto" else ids) > 2:
            raise RuntimeError("DefaultCPUAllocator: can't allocate memory")

    backend = failing(engine, fault)
    assert_greedy(model_of("llama"), GOOD, run(backend, GOOD))
    assert backend.engine.batch_size == 2
    for _ in range(2):
        run(backend, GOOD[:2])
    assert backend.engine.batch_size == 8


@each_engine
@pytest.mark.parametrize("error", [ValueError("bad row"), torch.OutOfMemoryError("bad row")])
def test_a_row_that_always_fails_takes_no_other_with_it(engine, error):
    def fault(ids):
        if (ids == TILDE).sum() > 2:
            raise error

    backend = failing(engine, fault)
    replies = run(backend, [*GOOD[:5], ask("~" * 8), *GOOD[5:]])
    failure = replies.pop(5)
    assert isinstance(failure, BackendError) and "bad row" in str(failure)
    assert_greedy(model_of("llama"), GOOD, replies)
    assert backend.engine.batch_size == 8


@each_engine
def test_the_batch_is_restored_after_a_passing_fault(engine):
    errors = [RuntimeError("an illegal memory access")]

    def fault(ids):
        if errors:
            raise errors.pop()

    backend = failing(engine, fault)
    assert_greedy(model_of("llama"), GOOD, run(backend, GOOD))
    assert not errors and backend.engine.batch_size == 8


@each_engine
def test_nan_in_one_row_does_not_reach_the_next_in_its_slot(engine):
    model = tiny_model()
    backend = backend_of(model, engine=engine)
    with torch.no_grad():
        model.get_input_embeddings().weight[TILDE] = torch.nan
    assert "NaN" in str(run(backend, [ask("a long question ~")])[0])
    assert_greedy(model_of("llama"), GOOD, run(backend, GOOD))


@each_engine
def test_the_context_limits_prompt_and_reply(engine):
    room = 40 - len(prompt_ids(ask("")))
    requests = [ask("a" * room), ask("a" * room, 0), ask("a" * (room - 2), 9), ask("a", 9)]
    refused, read, short, other = run(backend_of(tiny_model("gpt2", n_positions=40), engine=engine), requests)
    assert isinstance(refused, BackendError) and "40 tokens" in str(refused)
    assert read.usage.prompt == 40
    assert (len(short.tokens), short.finish, len(other.tokens)) == (2, "length", 9)


@each_engine
def test_cancelled_requests_never_come_back(engine):
    backend = backend_of(engine=engine)
    backend.submit(99, ask("Hi", 4))
    backend.poll()
    backend.cancel()
    assert_greedy(model_of("llama"), GOOD, run(backend, GOOD))


@each_engine
def test_any_eos_stops_and_the_rest_of_the_generation_config_is_ignored(engine):
    model, request = tiny_model(), ask("Hi", 7)
    ids, logprobs = greedy(model_of("llama"), request)
    model.generation_config.update(eos_token_id=[EOS, ids[3]], do_sample=True, temperature=0.1, top_k=2)
    (reply,) = run(backend_of(model, engine=engine), [request])
    assert reply.finish == "stop"
    assert [t.logprob for t in reply.tokens] == pytest.approx(logprobs[:4].amax(-1).tolist(), abs=2e-4)


@each_engine
def test_a_model_in_training_runs_without_dropout_and_is_left_as_it_was(engine):
    model, tokenizer = tiny_model("gpt2").train(), tiny_tokenizer()
    model.transformer.h[0].eval()

    def state():
        modules = [(m.training, set(vars(m)), len(m._forward_pre_hooks)) for m in model.modules()]
        configs = model.config.to_dict(), model.config._attn_implementation, model.generation_config.to_dict()
        weights = [(weight.tolist(), weight.requires_grad) for weight in model.parameters()]
        text = tokenizer.backend_tokenizer.to_str(), tokenizer.pad_token, tokenizer.padding_side
        return copy.deepcopy((modules, configs, weights, text, tokenizer.chat_template))

    before = state()
    backend = backend_of(model, tokenizer, engine=engine)
    assert isinstance(backend.engine, FastEngine) == (engine == "auto")
    assert_greedy(model_of("gpt2"), GOOD, run(backend, GOOD))
    assert state() == before


@each_engine
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_half_precision_is_close_to_float32(engine, dtype):
    requests = [ask("Work out the sum of all the numbers from one to ten.", 1)] * 10 + [ask("Hi", 1)]
    backend = backend_of(tiny_model().to(dtype), engine=engine)
    assert isinstance(backend.engine, FastEngine) == (engine == "auto")
    for request, reply in zip(requests, run(backend, requests), strict=True):
        expected = float(greedy(model_of("llama"), request)[1].max())
        assert reply.tokens[0].logprob == pytest.approx(expected, abs=0.15)


def test_the_name_tells_weights_apart_but_not_precisions():
    models = [tiny_model(), tiny_model().bfloat16(), tiny_model(seed=1)]
    first, rounded, other = (LocalBackend(m, TOKENIZER, ModelConfig(), "org/tiny").name for m in models)
    assert first == rounded != other
    assert first.startswith("tiny@")


def test_a_name_in_place_of_a_model_is_refused():
    with pytest.raises(MGVError, match="from_pretrained"):
        backend_of("gpt2")


@pytest.mark.parametrize("engine", ENGINES)
def test_an_allowance_far_beyond_the_context_and_the_memory_keeps_the_batch_full(engine, monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda device: 2**23)  # half of it holds 16,384 tokens
    monkeypatch.setattr(memory, "_shares", set())  # the engines of other tests may still hold memory
    backend = backend_of(tiny_model(max_position_embeddings=100_000), engine=engine)
    for ticket in range(8):
        backend.submit(ticket, ask(f"Count from {ticket}", 10**6))
    rows = list(backend._unfinished.values())
    for _ in range(6):
        backend.poll()
    assert not any(row.fresh for row in rows)
    assert {len(row.prompt) + row.max_tokens for row in rows} == {100_000}


@each_engine
def test_running_out_of_memory_in_mid_reply_loses_no_token_and_counts_what_is_read_again(engine):
    passes = []

    def fault(ids):
        passes.append(ids.numel())
        if len(passes) == 6:
            raise torch.OutOfMemoryError("full")

    requests = [ask(text, 9, temperature=1.0, seed=n) for n, text in enumerate(("Hi", "So what?"))]
    replies = run(failing(engine, fault), requests)
    assert [reply.text for reply in replies] == [reply.text for reply in run(backend_of(), requests)]
    assert all(reply.usage.prompt > len(prompt_ids(x)) for x, reply in zip(requests, replies, strict=True))
    assert sum(count for count in passes if count <= 2) <= 2 * 9 + 2  # only the failed step is decoded twice


@each_engine
def test_a_reply_that_fails_alone_is_charged_for_its_tokens(engine):
    decoded = []

    def fault(ids):
        decoded.extend([ids] * (ids.numel() == 1))
        if len(decoded) == 4:
            raise torch.OutOfMemoryError("full")

    (failure,) = run(failing(engine, fault), [ask("Hi", 9)])
    assert (failure.generated, failure.prompt) == (4, len(prompt_ids(ask("Hi"))))
