import json
import shutil
from pathlib import Path

import pytest
import torch
from transformers import AutoModelForSequenceClassification

from mgv_llm.backends.local import loading
from mgv_llm.backends.local.fast.engine import FastEngine
from mgv_llm.backends.local.loading import load
from mgv_llm.backends.local.reward import RewardModel
from mgv_llm.backends.opening import open_backend
from mgv_llm.core.config import ModelConfig, load_config
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError
from tests.backends.local.driving import ENGINES, TOKENIZER, ask, assert_greedy, backend_of, model_of, run
from tests.tiny import VOCAB, save_tiny, tiny_model, tiny_tokenizer

peft = pytest.importorskip("peft")

CPU = ModelConfig(device="cpu", dtype="float32")
REQUESTS = [ask("Hi"), ask("What is 2 + 2?")]


def with_lora(model, seed=0, **options):
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        settings = {"r": 4, "target_modules": ["q_proj", "down_proj"], "init_lora_weights": False}
        return peft.get_peft_model(model, peft.LoraConfig(**settings | options)).eval()


def save_adapter(folder, adapted, base, **options):
    adapted.save_pretrained(folder, **{"save_embedding_layers": False} | options)
    edit(folder, base_model_name_or_path=base)
    return str(folder)


def edit(folder, **changes):
    file = Path(folder, "adapter_config.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def fingerprint(model):
    return backend_of(model).name.partition("@")[2]


@pytest.fixture(scope="module")
def merged():
    """The adapter added into the weights, which is an ordinary model."""
    return with_lora(tiny_model()).merge_and_unload()


@pytest.fixture
def base(tmp_path):
    return save_tiny(tmp_path / "base")


@pytest.fixture
def folder(tmp_path, base):
    return save_adapter(tmp_path / "adapter", with_lora(tiny_model()), base)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("way", ["folder", "beside its base", "load_adapter", "PeftModel", "compiled"])
def test_an_adapter_acts_however_it_comes_and_changes_the_name(way, engine, folder, base, merged):
    if way == "folder":
        model, _ = load(folder, CPU)
    elif way == "beside its base":
        model, _ = load(shutil.copytree(folder, base, dirs_exist_ok=True), CPU)
    elif way == "load_adapter":
        model = tiny_model()
        model.load_adapter(folder)
    else:
        model = peft.PeftModel.from_pretrained(tiny_model(), folder)
    backend = backend_of(torch.compile(model, backend="eager") if way == "compiled" else model, engine=engine)
    assert isinstance(backend.engine, FastEngine) == (engine == "auto")
    assert_greedy(merged, REQUESTS, run(backend, REQUESTS))
    assert backend.name.partition("@")[2] == fingerprint(with_lora(tiny_model())) != fingerprint(tiny_model())


def test_an_adapter_and_its_base_may_both_be_on_the_hub(folder, base, merged, tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "cache"))
    edit(folder, base_model_name_or_path="org/base")
    for name, files in {"adapter": folder, "base": base}.items():  # tests are offline, so the cache answers
        storage = tmp_path / "cache" / f"models--org--{name}"
        shutil.copytree(files, storage / "snapshots" / ("a" * 40))
        (storage / "refs").mkdir()
        (storage / "refs" / "main").write_text("a" * 40)
    backend = open_backend("org/adapter", load_config({"model": {"device": "cpu", "dtype": "float32"}}))
    assert backend.name.startswith("adapter@")
    assert_greedy(merged, REQUESTS, run(backend, REQUESTS))


def test_the_name_tells_which_of_the_loaded_adapters_acts(folder, tmp_path, base):
    model, names = tiny_model(), set()
    model.load_adapter(folder, "one")
    model.load_adapter(save_adapter(tmp_path / "other", with_lora(tiny_model(), seed=1), base), "other")
    for adapter in ("one", "other"):
        model.set_adapter(adapter)
        names.add(fingerprint(model))
    model.disable_adapters()
    assert len({*names, fingerprint(model)}) == 3


def test_an_adapter_brings_its_own_tokens(tmp_path, base):
    model, tokenizer = tiny_model(), tiny_tokenizer()
    tokenizer.add_tokens(["<step>"])
    model.resize_token_embeddings(VOCAB + 1, mean_resizing=False)
    adapted = with_lora(model, modules_to_save=["embed_tokens", "lm_head"])
    tokenizer.save_pretrained(folder := save_adapter(tmp_path / "adapter", adapted, base))
    loaded, own = load(folder, CPU)
    assert len(own) == VOCAB + 1
    ids = torch.tensor([[VOCAB, 7]])
    torch.testing.assert_close(loaded(ids).logits, adapted(ids).logits)


def test_a_reward_model_may_be_an_adapter_that_brings_the_head(tmp_path, base):
    classifier = tiny_model(kind=AutoModelForSequenceClassification)
    classifier.model.load_state_dict(tiny_model().model.state_dict())
    adapted = with_lora(classifier, task_type="SEQ_CLS")
    reward = RewardModel(save_adapter(tmp_path / "adapter", adapted, base), CPU)
    turns = [{"role": "user", "content": "1 + 1"}, {"role": "assistant", "content": "2"}]
    logits = adapted(torch.tensor([TOKENIZER.apply_chat_template(turns)["input_ids"]])).logits
    assert reward("1 + 1", "2", "2") == pytest.approx(logits.softmax(-1)[0, 1].item(), abs=1e-5)


def test_without_peft_an_adapter_says_what_to_install(folder, monkeypatch):
    monkeypatch.setattr(loading, "is_peft_available", lambda: False)
    with pytest.raises(MGVError, match="it is an adapter, which needs the peft library: pip install peft"):
        load(folder, CPU)


def test_an_adapter_whose_base_is_gone_or_another_is_refused(folder, tmp_path):
    edit(folder, base_model_name_or_path=str(tmp_path / "gone"))
    with pytest.raises(MGVError, match=r"its base failed: .*gone': there is no such file"):
        load(folder, CPU)
    edit(folder, base_model_name_or_path=save_tiny(tmp_path / "deeper", num_hidden_layers=3))
    with pytest.raises(MGVError, match="does not match its base model"):
        load(folder, CPU)


def test_prompt_tuning_is_refused_and_not_silently_left_out():
    settings = peft.PromptTuningConfig(task_type="CAUSAL_LM", num_virtual_tokens=2)
    with pytest.raises(MGVError, match="prompt tokens are not supported"):
        backend_of(peft.get_peft_model(tiny_model(), settings))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("way", ["wrapped", "in place", "forward", "one layer"])
def test_a_compiled_model_runs_under_its_own_name_and_is_never_compiled_again(way, engine):
    def compiler(graph, inputs):
        raise AssertionError("it was compiled")

    model = tiny_model()
    if way == "wrapped":
        model = torch.compile(model, backend=compiler)
    elif way == "in place":
        model.compile(backend=compiler)
    elif way == "forward":
        model.forward = torch.compile(model.forward, backend=compiler)
    else:
        model.model.layers[0] = torch.compile(model.model.layers[0], backend=compiler)
    backend = backend_of(model, engine=engine)
    assert isinstance(backend.engine, FastEngine) == (engine == "auto")
    assert backend.name == backend_of().name
    assert_greedy(model_of("llama"), REQUESTS, run(backend, REQUESTS))


def test_the_scale_of_an_adapter_changes_its_name_and_the_released_name_is_still_its_own():
    models = [with_lora(tiny_model(), lora_alpha=alpha) for alpha in (8, 32)]
    weak, strong = map(backend_of, models)
    released = digest([weight.flatten()[-8:].bfloat16().tolist() for weight in models[0].parameters()])[:8]
    assert weak.name != strong.name
    assert weak.former_names == strong.former_names == (f"llama@{released}",)
    assert backend_of(tiny_model()).former_names == ()
