import pytest

from mgv_llm.backends.hub import gguf_parts, hub_name
from mgv_llm.errors import MGVError

SPLIT = [f"Q8_0/m-Q8_0-0000{part}-of-00002.gguf" for part in (1, 2)]
FILES = [
    *SPLIT,
    *("README.md", "imatrix.gguf", "mmproj-m-F16.gguf", "mmproj-m-Q8_0.gguf", "m-BF16.gguf"),
    *("m-q4_k_m.gguf", "m-q4_k_m-00001-of-00002.gguf", "m-q4_k_m-00002-of-00002.gguf"),
    *("m.Q2_K.gguf", "m.Q2_K_L.gguf", "m-IQ4_XS.gguf", "m-UD-Q4_K_XL.gguf"),
]


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("o/r", ["m-q4_k_m.gguf"]),
        ("o/r:Q4_K_M", ["m-q4_k_m.gguf"]),
        ("o/r:q2_k", ["m.Q2_K.gguf"]),
        ("o/r:iq4_xs", ["m-IQ4_XS.gguf"]),
        ("o/r:Q4_K_XL", ["m-UD-Q4_K_XL.gguf"]),
        ("o/r:ud-q4_k_xl", ["m-UD-Q4_K_XL.gguf"]),
        ("o/r:Q8_0", SPLIT),
        ("o/r/m-BF16.gguf", ["m-BF16.gguf"]),
        (f"o/r/{SPLIT[1]}", SPLIT),
    ],
)
def test_a_name_means_one_model(name, parts):
    assert gguf_parts(hub_name(name), FILES) == parts


def test_a_repositorys_only_model_needs_no_quantization():
    assert gguf_parts(hub_name("o/r"), ["mmproj.gguf", "tiny.gguf"]) == ["tiny.gguf"]


@pytest.mark.parametrize(
    ("name", "files", "message"),
    [
        ("o/r:F16", FILES, "no F16. It has: BF16, IQ4_XS, Q2_K, Q2_K_L, Q4_K_M, Q8_0, UD-Q4_K_XL$"),
        ("o/r/mmproj-m-F16.gguf", FILES, "image encoder"),
        ("o/r/other.gguf", ["m.gguf"], "other.gguf is not in it. Its models are: m.gguf"),
        ("o/r:Q8_0", SPLIT[:1], "lacks Q8_0/m-Q8_0-00002-of-00002.gguf"),
        ("o/r", ["1b-Q4_0.gguf", "3b-Q4_0.gguf"], "o/r/FILE, from: 1b-Q4_0.gguf, 3b-Q4_0.gguf"),
        ("o/r:Q4_0", ["model.safetensors"], "no GGUF file"),
        ("o/r", ["model.onnx"], "no weights"),
    ],
)
def test_a_name_that_means_none_or_several_is_told_what_there_is(name, files, message):
    with pytest.raises(MGVError, match=message):
        gguf_parts(hub_name(name), files)


@pytest.mark.parametrize("name", ["m.gguf", "models/m.gguf", "./a/b/m.gguf", "/a/b", "~/a", "a/b/c", r"C:\m"])
def test_a_path_is_no_name_on_the_hub(name):
    assert hub_name(name) is None


@pytest.mark.parametrize("kind", ["mtp", "dflash", "eagle3", "dspark"])
def test_a_draft_model_is_taken_only_when_its_file_is_named(kind):
    draft, model = f"{kind}-m-Q4_K_M.gguf", "mtp-files/m-MTP-Q8_0.gguf"
    assert gguf_parts(hub_name("o/r"), [draft, model]) == [model]
    assert gguf_parts(hub_name(f"o/r/{draft}"), [draft, model]) == [draft]
