"""The model that the user holds is the one that answers, and is named by its present weights."""

import copy

import pytest
import torch

from mgv_llm.backends.local.fast import layers
from tests.backends.local.driving import ENGINES, ask, assert_greedy, backend_of, run
from tests.backends.local.test_adapters import with_lora
from tests.tiny import tiny_model

REQUESTS = [ask("What is 2 + 2?", 3)]


def train(model):
    ids = torch.arange(20)[None]
    model(ids, labels=ids).loss.backward()
    torch.optim.SGD([weight for weight in model.parameters() if weight.requires_grad], lr=0.5).step()


def assert_answers_as(model, backend):
    assert_greedy(copy.deepcopy(model), REQUESTS, run(backend, REQUESTS))


CHANGES = {
    "a step of training": train,
    "an edit that no counter or sample shows": lambda model: model.lm_head.weight.data[:200].mul_(2),
    "a new layer": lambda model: setattr(model, "lm_head", tiny_model(seed=1).lm_head),
    "an adapter": with_lora,
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("change", CHANGES)
def test_after_a_change_the_new_weights_answer_under_a_new_name(change, engine):
    model = tiny_model()
    backend = backend_of(model, engine=engine)
    run(backend, REQUESTS)
    before, built = backend.name, backend.engine
    backend.refresh()
    assert (backend.name, backend.engine) == (before, built)
    CHANGES[change](model)
    backend.refresh()
    assert_answers_as(model, backend)
    assert backend_of(model, engine="plain").name == backend.name != before
    assert before not in backend.former_names


def test_a_hook_that_steers_the_model_acts():
    model = tiny_model()
    backend = backend_of(model)
    model.model.layers[0].mlp.register_forward_hook(lambda _, __, output: -output)
    backend.refresh()
    assert_answers_as(model, backend)


def test_an_adapter_that_is_switched_off_leaves_the_base_model_and_its_name_even_in_mid_run():
    model, base = with_lora(tiny_model()), tiny_model()
    backend, base_name = backend_of(model), backend_of(base).name
    adapted = backend.name
    with model.disable_adapter():
        assert_answers_as(base, backend)
        assert backend.name == base_name != adapted
    assert_answers_as(model.get_base_model(), backend)
    assert backend.name == adapted
    train(model)
    assert_answers_as(model.get_base_model(), backend)
    assert backend.name not in (adapted, base_name)


def test_agents_on_one_model_share_its_packed_layers():
    model, before = tiny_model(), set(layers._packed)
    backends = [backend_of(model)]
    one = set(layers._packed) - before
    backends.append(backend_of(model))
    assert set(layers._packed) - before == one
    assert len(one) == 15 or not torch.backends.mkldnn.is_available()
