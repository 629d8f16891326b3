import importlib.util
import json
from pathlib import Path
from unittest.mock import Mock

import pytest
import torch
from safetensors.torch import load_file, save_file
from transformers import AutoModel, AutoModelForSequenceClassification, ViTConfig

from mgv_llm.backends.local import loading
from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.fast.engine import FastEngine
from mgv_llm.backends.local.loading import digest_of_folder, load
from mgv_llm.backends.local.weights import digests_of
from mgv_llm.backends.locating import locate
from mgv_llm.core.config import ModelConfig
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError
from tests.backends.local.driving import TOKENIZER, ask, assert_greedy, backend_of, model_of, run
from tests.tiny import save_tiny, tiny_model

CPU = ModelConfig(device="cpu", dtype="float32")
REQUESTS = [ask("Hi"), ask("What is 2 + 2?")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """For tests that only read it."""
    return save_tiny(tmp_path_factory.mktemp("model"))


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    "device_map",
    [
        {"model": "cpu", "lm_head": "cpu"},
        {"model.embed_tokens": "disk", "lm_head": "disk", "model.layers.0": "disk", "model.layers.1": "cpu"}
        | {"model.norm": "cpu", "model.rotary_emb": "cpu"},
    ],
)
def test_a_folder_is_the_same_model_wherever_it_is_placed(tmp_path, device_map, tied):
    name, model = save_tiny(tmp_path, tie_word_embeddings=tied), model_of(tie_word_embeddings=tied)
    loaded, tokenizer = load(name, ModelConfig(dtype="float32", device_map=device_map))
    assert any(weight.is_meta for weight in loaded.parameters()) == ("disk" in device_map.values())
    backend = LocalBackend(loaded, tokenizer, CPU, name)
    assert_greedy(model, REQUESTS, run(backend, REQUESTS))
    assert backend.name == LocalBackend(model, TOKENIZER, CPU, name).name
    held = backend_of(loaded)
    engine = held.engine
    run(held, REQUESTS[:1])
    held.refresh()
    assert (held.name, held.engine) == (backend.name, engine)


@pytest.mark.parametrize(
    ("hardware", "rank", "settings", "placement", "dtype"),
    [
        ("cuda bf16 mps", None, {}, "auto", torch.bfloat16),
        ("cuda", None, {}, "auto", torch.float16),
        ("cuda bf16", "3", {}, "cuda:1", torch.bfloat16),
        ("cuda bf16", None, {"device": "cuda", "dtype": "float32"}, "cuda", torch.float32),
        ("cuda bf16", None, {"device": "cpu"}, "cpu", torch.float32),
        ("cuda bf16", None, {"device_map": "balanced"}, "balanced", torch.bfloat16),
        ("mps", None, {}, "mps", torch.bfloat16),
        ("avx512", None, {}, "cpu", torch.bfloat16),
        ("", None, {}, "cpu", torch.float32),
    ],
)
def test_device_and_dtype_follow_the_hardware(
    folder, monkeypatch, hardware, rank, settings, placement, dtype
):
    for owner, probe, feature in [
        (torch.cuda, "is_available", "cuda"),
        (torch.cuda, "is_bf16_supported", "bf16"),
        (torch.backends.mps, "is_available", "mps"),
        (torch.cpu, "_is_avx512_bf16_supported", "avx512"),
        (torch.cpu, "_is_amx_tile_supported", "amx"),
    ]:
        monkeypatch.setattr(owner, probe, Mock(return_value=feature in hardware))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(loading, "free_bytes", lambda device: 0)
    monkeypatch.setattr(loading.os, "environ", {"LOCAL_RANK": rank} if rank else {})
    loader = Mock(return_value=("model", {"missing_keys": []}))
    monkeypatch.setattr(loading, "AutoModelForCausalLM", Mock(from_pretrained=loader))
    monkeypatch.setattr(loading, "AutoTokenizer", Mock(from_pretrained=Mock(return_value=TOKENIZER)))
    load(folder, ModelConfig(**settings))
    assert (loader.call_args.kwargs["device_map"], loader.call_args.kwargs["dtype"]) == (placement, dtype)


def test_a_models_own_code_is_not_run_by_default(tmp_path):
    config = Path(save_tiny(tmp_path), "config.json")
    classes = {"AutoConfig": "own.Config", "AutoModelForCausalLM": "own.Model"}
    config.write_text(json.dumps(json.loads(config.read_text()) | {"model_type": "own", "auto_map": classes}))
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    with pytest.raises(MGVError, match="--trust-remote-code"):
        load(str(tmp_path), CPU)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["./absent", "absent.gguf", "~/absent/model"])
def test_a_missing_path_is_named(name):
    with pytest.raises(MGVError, match=f"'{name}': there is no such file"):
        locate(name)


def test_a_folder_or_file_that_is_no_model_is_refused(tmp_path):
    (tmp_path / "bad.gguf").write_text("not a model")
    for path in (tmp_path, tmp_path / "bad.gguf"):
        with pytest.raises(MGVError, match="cannot load the model"):
            load(str(path), CPU)


@pytest.mark.parametrize("architecture", ["llama", "gpt2", "qwen2"])
def test_a_folder_without_a_tokenizer_is_refused(tmp_path, architecture):
    tiny_model(architecture).save_pretrained(tmp_path)
    with pytest.raises(MGVError, match="tokenizer"):
        load(str(tmp_path), CPU)


def test_an_unknown_device_is_named(folder):
    with pytest.raises(MGVError, match="on abacus"):
        load(folder, ModelConfig(device="abacus"))


def edit_config(folder, **changes):
    file = Path(folder, "config.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def drop_weights(folder, part):
    file = Path(folder, "model.safetensors")
    kept = {name: weight.clone() for name, weight in load_file(file).items() if part not in name}
    save_file(kept, file, {"format": "pt"})


@pytest.fixture
def gpus(monkeypatch):
    """Loads 16 GiB of files on simulated GPUs with so many GiB free, and returns the device maps tried."""

    def memory_of(free):
        if free is None:
            raise RuntimeError("CUDA-capable device(s) is/are busy or unavailable")
        return free * 2**30, 2**40

    def tried(folder, free, outcomes=(None,), **settings):
        monkeypatch.setattr(loading, "best_device", lambda: "cuda")
        monkeypatch.setattr(loading, "weight_files", lambda _: [Mock(stat=lambda: Mock(st_size=2**33))] * 2)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: len(free))
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: memory_of(free[device.index]))
        loader = Mock(side_effect=[each or ("model", {"missing_keys": []}) for each in outcomes])
        monkeypatch.setattr(loading.AutoModelForCausalLM, "from_pretrained", loader)
        load(folder, ModelConfig(**{"dtype": "bfloat16", **settings}))
        return [call.kwargs["device_map"] for call in loader.call_args_list]

    return tried


def test_a_model_that_fits_one_gpu_goes_on_the_freest(folder, gpus):
    # Its files are in float32, so it takes 8 GiB in bfloat16.
    assert gpus(folder, [12, 24, 16]) == ["cuda:1"]
    assert gpus(folder, [10, 3]) == ["cuda:0"]
    assert gpus(folder, [8.5, 8.5]) == ["auto"]  # no room would be left for its rows
    assert gpus(folder, [12, 16], dtype="float32") == ["auto"]
    assert gpus(folder, [24, 24], device_map="balanced") == ["balanced"]


def test_a_gguf_file_is_sized_as_it_will_be_once_expanded(tmp_path, gpus, monkeypatch):
    monkeypatch.setattr(loading, "_load_tokenizer", lambda *_: "tokenizer")
    with open(file := tmp_path / "m.gguf", "wb") as stream:
        stream.truncate(2**30)  # at four bits a weight, this is 4 GiB in bfloat16
    assert (gpus(str(file), [4, 3]), gpus(str(file), [4, 7])) == (["auto"], ["cuda:1"])


def test_a_quantized_model_is_sized_by_its_files_and_spread_if_it_outgrows_the_gpu(tmp_path, gpus):
    folder = save_tiny(tmp_path)
    edit_config(folder, quantization_config={"quant_method": "fp8"})
    assert gpus(folder, [3, 12]) == ["auto"]
    assert gpus(folder, [3, 20]) == ["cuda:1"]
    assert gpus(folder, [3, 20], [torch.OutOfMemoryError("full"), None]) == ["cuda:1", "auto"]


@pytest.mark.parametrize("architecture", ["mistral3", "qwen3_vl"])
def test_an_image_text_model_writes_text_even_without_its_image_weights(tmp_path, architecture):
    folder = save_tiny(tmp_path, architecture)
    drop_weights(folder, "vis")
    model, tokenizer = load(folder, CPU)
    requests = [*REQUESTS, ask("a", 9)]
    for engine in ("auto", "plain"):
        backend = backend_of(model, tokenizer, engine=engine, batch_size=2)
        assert isinstance(backend.engine, FastEngine) == (engine == "auto")
        assert_greedy(model_of(architecture), requests, run(backend, requests))


@pytest.mark.parametrize("architecture", ["llama", "qwen3_vl"])
def test_files_that_lack_weights_are_refused(tmp_path, architecture):
    drop_weights(save_tiny(tmp_path, architecture), "layers.1.mlp")
    with pytest.raises(MGVError, match=r"lack 3 of its weights, such as '.*layers\.1\.mlp\.down_proj"):
        load(str(tmp_path), CPU)


def test_a_classifier_is_not_given_a_random_head_to_write_with(tmp_path):
    with pytest.raises(MGVError, match=r"lm_head\.weight.*not made to write text"):
        load(save_tiny(tmp_path, kind=AutoModelForSequenceClassification), CPU)


def test_refusals_are_short(tmp_path):
    ViTConfig().save_pretrained(tmp_path)
    with pytest.raises(MGVError, match=r"it is a vit model, which transformers cannot use to write text$"):
        load(str(tmp_path), CPU)
    edit_config(tmp_path, model_type="next_year")
    with pytest.raises(MGVError, match=r"does not know next_year models; try pip install -U transformers$"):
        load(str(tmp_path), CPU)


@pytest.mark.parametrize(
    ("settings", "library"),
    [
        ({"quant_method": "bitsandbytes", "load_in_4bit": True}, "bitsandbytes"),
        ({"quant_method": "awq", "bits": 4}, "gptqmodel"),
        ({"quant_method": "gptq", "bits": 4}, "optimum"),
        ({"quant_method": "compressed-tensors"}, "compressed_tensors"),
    ],
)
def test_a_quantized_checkpoint_names_the_library_that_it_lacks(tmp_path, settings, library):
    if importlib.util.find_spec(library):
        pytest.skip(f"{library} is installed")
    edit_config(save_tiny(tmp_path), quantization_config=settings)
    words = f"quantized with {settings['quant_method']}, which needs a library.*{library.replace('_', '.')}"
    with pytest.raises(MGVError, match=words):
        load(str(tmp_path), CPU)


def test_kernels_that_are_missed_only_when_the_model_runs_are_reported_at_once():
    model = tiny_model()
    model.config.quantization_config = {"quant_method": "fp8"}
    model.lm_head.register_forward_pre_hook(Mock(side_effect=ImportError("No module named 'triton'")))
    with pytest.raises(MGVError, match=r"cannot run: it is quantized with fp8, which needs.*triton"):
        backend_of(model)


def test_a_model_object_with_no_weights_or_no_head_is_refused():
    with pytest.raises(MGVError, match="was never loaded"):
        backend_of(tiny_model().to("meta"))
    with pytest.raises(MGVError, match="a LlamaModel does not predict tokens"):
        backend_of(tiny_model(kind=AutoModel))


def overflowing():
    """Its weights fit float16, and its activations do not."""
    model = tiny_model()
    for layer in model.model.layers[0].mlp.children():
        for weight in layer.parameters():
            weight.data *= 3000
    return model


@pytest.mark.parametrize(("make", "dtype"), [(overflowing, torch.float32), (tiny_model, torch.float16)])
def test_float16_is_chosen_only_for_a_model_that_does_not_overflow_in_it(tmp_path, monkeypatch, make, dtype):
    folder = save_tiny(tmp_path)
    make().save_pretrained(folder)
    monkeypatch.setattr(loading, "best_dtype", lambda device: torch.float16)
    model, _ = load(folder, ModelConfig(device="cpu"))
    assert model.dtype == dtype
    assert run(backend_of(model), [ask("Hi", 2)])[0].usage.generated == 2


def test_a_model_that_overflows_in_the_dtype_that_was_asked_for_is_refused_at_once():
    with pytest.raises(MGVError, match="not finite numbers in float16; use --dtype float32"):
        backend_of(overflowing().half())


@pytest.mark.parametrize("published", [torch.float32, torch.bfloat16, torch.float16], ids=str)
def test_a_folder_has_one_name_in_every_dtype_and_without_being_loaded(tmp_path, published):
    folder, model = save_tiny(tmp_path), tiny_model()
    # Float16 loses most of the first, and rounds the second to a tie between two bfloat16 numbers.
    model.lm_head.weight.data[-1, -2:] = torch.tensor([1.3e-7, 1 + 2**-8 + 2**-13])
    model.to(published).save_pretrained(folder)
    loaded = [load(folder, ModelConfig(dtype=dtype))[0] for dtype in ("float32", "bfloat16", "float16")]
    assert {digests_of(each)[0] for each in loaded} == {digest_of_folder(folder)}
    released = digest([weight.flatten()[-8:].bfloat16().tolist() for weight in loaded[2].parameters()])[:8]
    assert released in digests_of(loaded[2])


@pytest.mark.parametrize(
    "architecture", ["gpt2", "qwen3_next", "qwen3_vl", "gpt_oss", "mistral3", "deepseek_v3"]
)
def test_a_folder_that_is_not_loaded_has_its_models_name(tmp_path, architecture):
    folder = save_tiny(tmp_path, architecture)
    assert digest_of_folder(folder) == digests_of(load(folder, CPU)[0])[0]


def test_a_gpu_that_another_process_has_taken_is_passed_over(folder, gpus):
    assert gpus(folder, [None, 16]) == ["cuda:1"]
