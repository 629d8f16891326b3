import pytest

from mgv_llm.backends.recommended import recommended, recommended_in_gguf
from mgv_llm.core.protocol.requests import Sampling


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"do_sample": True, "temperature": 0.6, "top_p": 0.95, "top_k": 20}, Sampling(0.6, 0.95, 20)),
        ({"do_sample": True, "temperature": 1.0, "top_k": 50}, Sampling(1.0, 1.0, 50)),
        ({"temperature": 0.15}, Sampling(0.15)),
        ({"do_sample": True}, Sampling()),
        ({"temperature": 1.0, "top_p": 1.0, "top_k": 50}, Sampling()),
        ({"do_sample": False, "temperature": 0.7}, Sampling()),
        ({"do_sample": True, "temperature": 0.7, "top_k": 1}, Sampling()),
        ({"do_sample": True, "temperature": "warm", "top_k": -1}, Sampling()),
    ],
)
def test_only_a_stated_way_to_sample_is_a_recommendation(stated, expected):
    assert recommended(stated) == expected


def test_a_gguf_header_recommends_the_same():
    header = {"general.sampling.temp": 0.6000000238418579, "general.sampling.top_k": 20}
    assert (recommended_in_gguf(header), recommended_in_gguf({})) == (
        Sampling(0.6, 1.0, 20),
        Sampling(),
    )
