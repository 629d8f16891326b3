from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch

from mgv_llm.backends.local.fast.engine import FastEngine
from mgv_llm.backends.local.fast.runner import Runner
from mgv_llm.backends.local.memory import MemoryShare
from mgv_llm.core.protocol.requests import Prompt, Request, Tokens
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
from tests.tiny import tiny_model

FAST = ["gpt2", "llama", "qwen2", "qwen3", "gemma3_text"]
PLAIN_ONLY = ["gemma2", "mamba", "lfm2"]
SERVED = [(name, engine) for name in FAST for engine in ENGINES] + [(name, "auto") for name in PLAIN_ONLY]
ONE = "Answer each question with care, and show all of the work that leads to the answer."
OTHER = "Be brief: a number is enough, with no unit and no words around it at all."
MIXED = [ask("Hi", 7), ask("What is 12 times 12, less 44?", 3), ask("Why?", 6, ONE), ask("Hi", 7)]
FIRST = [ask("1 + 1", 3, ONE), ask("What is 7 times 8?", 9, ONE), ask("2", 6, ONE)]
SECOND = [ask("3", 8, OTHER), ask("Half of 90", 4, OTHER)]
CROWD = [*FIRST * 4, *MIXED, *SECOND * 5]


@pytest.fixture
def shared_pages(monkeypatch):
    """At each step, how many pages several decoding rows read."""
    seen, run = [], Runner.run

    def spy(self, pool, pieces, lanes, draws):
        readers = Counter(page for lane in lanes for page in lane.pages)
        seen.append(sum(count > 1 for count in readers.values()))
        return run(self, pool, pieces, lanes, draws)

    monkeypatch.setattr(Runner, "run", spy)
    return seen


@pytest.mark.parametrize(("name", "engine"), SERVED)
def test_greedy_output_equals_transformers_alone_and_in_a_mixed_batch(name, engine):
    backend = backend_of(model_of(name), engine=engine)
    assert isinstance(backend.engine, FastEngine) == (name in FAST and engine == "auto")
    for requests in (MIXED[:1], MIXED, MIXED[::-1]):
        assert_greedy(model_of(name), requests, run(backend, requests))


@pytest.mark.parametrize("name", FAST)
def test_two_shared_prefixes_and_rows_with_none_decode_together(name, shared_pages):
    assert_greedy(model_of(name), CROWD, run(backend_of(model_of(name)), CROWD))
    assert max(shared_pages) >= 2


@pytest.mark.parametrize(("engine", "size"), [("auto", 1), ("auto", 3), ("auto", 10), ("plain", 3)])
def test_more_requests_than_slots(engine, size):
    model = model_of("gemma3_text")
    assert_greedy(model, CROWD, run(backend_of(model, engine=engine, batch_size=size), CROWD))


def test_rows_finish_when_memory_has_room_for_no_cache(monkeypatch):
    monkeypatch.setattr(MemoryShare, "room", lambda _: 0)
    assert_greedy(model_of("llama"), MIXED, run(backend_of(batch_size=2), MIXED))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_long_generation_outgrows_its_buffers(engine):
    requests = [ask("Count", 48), *FIRST * 3]
    replies = run(backend_of(engine=engine), requests)
    assert len(replies[0].tokens) == 48
    assert_greedy(model_of("llama"), requests, replies)


@pytest.mark.parametrize("name", ["mamba", "lfm2"])
def test_a_recurrent_model_reads_its_prompt_once(name):
    model, widths = tiny_model(name), []
    backend = backend_of(model)
    model.get_input_embeddings().register_forward_pre_hook(lambda _, given: widths.append(given[0].shape[1]))
    run(backend, [ask("Hi", 3)])
    assert widths == [len(prompt_ids(ask("Hi"))), 1, 1]


@pytest.mark.parametrize(("name", "engine"), SERVED)
def test_scores_and_hidden_states_equal_a_plain_forward_pass(name, engine):
    model = model_of(name)
    texts = ["2 + 2", "Say it. " * 6 + "and so 3 * 7", "2 + 2"]  # the second's last five tokens cross a page
    requests = [ask(text, 0, score=text[-5:], hidden=True) for text in texts]
    backend = backend_of(model, engine=engine, batch_size=20)
    replies = run(backend, requests) + run(backend, requests[1:2])
    for request, reply in zip([*requests, requests[1]], replies, strict=True):
        ids, start = prompt_ids(request), len(f"BSuser\n{request.prompt.message[:-5]}")
        with torch.no_grad():
            output = model(torch.tensor([ids]), output_hidden_states=True)
        logprobs = output.logits[0].log_softmax(-1)
        expected = [float(logprobs[at - 1, ids[at]]) for at in range(start, start + len(request.score))]
        assert reply.scored == pytest.approx(expected, abs=5e-4)
        state = output.hidden_states[-1][0, -1].numpy()
        direction = state / np.linalg.norm(state) @ np.random.RandomState(0).standard_normal((32, 64))
        assert reply.hidden == pytest.approx(direction.tolist(), abs=1e-3)
        assert (reply.text, reply.tokens, reply.usage.generated) == ("", (), 0)


@pytest.mark.parametrize("engine", ENGINES)
def test_samples_of_one_prompt_compute_it_once(engine):
    length = len(prompt_ids(ask("Hello")))
    replies = run(backend_of(engine=engine), [ask("Hello", 2)] * 3)
    again = length - 1 if engine == "auto" else length
    assert [reply.usage for reply in replies] == [Tokens(2, length, 0), *[Tokens(2, length, again)] * 2]


def test_a_later_prompt_reuses_the_common_start_until_a_cancel():
    backend = backend_of()
    run(backend, [ask("Hello A")])
    assert run(backend, [ask("Hello B")])[0].usage.prompt_cached == len("BSuser\nHello ")
    backend.cancel()
    assert run(backend, [ask("Hello C")])[0].usage.prompt_cached == 0


def test_a_continuation_reuses_the_generated_tokens():
    model = tiny_model()
    with torch.no_grad():  # leaves letters as the likeliest tokens, so that the text is the same tokens again
        model.lm_head.weight[[not TOKENIZER.decode([token]).isalpha() for token in range(261)]] = 0
    backend, whole = backend_of(model), ask("Hello", 8)
    (start,) = run(backend, [replace(whole, max_tokens=4)])
    (rest,) = run(backend, [Request(Prompt("Hello", opening=start.text), 4)])
    assert rest.usage.prompt - rest.usage.prompt_cached == 1
    assert [t.logprob for t in rest.tokens] == pytest.approx(greedy(model, whole)[1][4:].amax(-1), abs=2e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sample_depends_on_its_seed_and_not_on_its_batch(engine):
    samples = [ask("Hi", 8, temperature=1.0, top_p=0.9, seed=seed) for seed in range(3)]
    backend = backend_of(engine=engine)
    alone = [run(backend, [sample])[0].text for sample in samples]
    replies = run(backend, [*MIXED, *samples])
    assert [reply.text for reply in replies[4:]] == alone
    assert len(set(alone)) == 3
    assert_greedy(model_of("llama"), MIXED, replies[:4])


def test_a_one_token_reply_lists_the_likeliest_alternatives():
    (reply,) = run(backend_of(), [ask("Hi", 1)])
    logprobs, ids = greedy(model_of("llama"), ask("Hi", 1))[1][0].topk(20)
    assert [text for text, _ in reply.alternatives] == [TOKENIZER.decode([token]) for token in ids.tolist()]
    assert [logprob for _, logprob in reply.alternatives] == pytest.approx(logprobs.tolist(), abs=2e-4)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
@pytest.mark.parametrize(("name", "engine"), SERVED)
def test_on_a_gpu(name, engine):
    model = tiny_model(name).cuda()
    backend = backend_of(model, engine=engine)
    assert isinstance(backend.engine, FastEngine) == (name in FAST and engine == "auto")
    assert_greedy(model, CROWD, run(backend, CROWD))


@pytest.mark.parametrize("name", ["llama", "gemma3_text"])
def test_rows_of_very_different_lengths_decode_together_across_pages(name, shared_pages):
    requests = [ask("Count", 24, ONE), ask("Say it. " * 17, 20, ONE), *[ask("Go on", 18, ONE)] * 8]
    assert_greedy(model_of(name), requests, run(backend_of(model_of(name)), requests))
    assert max(shared_pages) > 0
