import pytest

from mgv_llm import MGVError
from mgv_llm.core.config import load_config


def task(*sections):
    return load_config(*({"task": each} for each in sections)).task


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_choices_are_read_from_a_file_with_their_descriptions(tmp_path, encoding):
    path = tmp_path / "labels.txt"
    path.write_bytes("café: Food, and drink: hot\r\n\r\n LOC:city \r\ntea, iced:\r\n".encode(encoding))
    stated = task({"choices": f"@{path}"})
    assert stated.form.labels == ("café", "LOC:city", "tea, iced")
    assert stated.descriptions == {"café": "Food, and drink: hot"}
    assert task(stated.model_dump()) == stated
    assert task(stated.model_dump(), {"choices": "a,b"}).descriptions == {}


def test_another_description_makes_another_task():
    ways = (["a", "b"], {"a": "first", "b": ""}, {"a": "last", "b": ""})
    assert len({task({"choices": each}).name for each in ways}) == 3
    assert task({"choices": "@@ana,@bo"}).choices == ("@ana", "@bo")


@pytest.mark.parametrize("key", ["instructions", "choices"])
def test_a_file_past_the_limit_is_refused(tmp_path, key):
    (path := tmp_path / "long.txt").write_text("a\n" * 500_001)
    with pytest.raises(MGVError, match="larger than 1,000,000 bytes"):
        task({key: f"@{path}"})
