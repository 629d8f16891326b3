import pytest

from mgv_llm import MGVError
from mgv_llm.core.config import load_config

ALIASES = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("#" * 5_000_000, "larger than the limit"), (ALIASES, "more than")],
    ids=["bytes", "aliases"],
)
def test_a_config_past_its_limits_is_refused(tmp_path, text, cause):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(MGVError, match=cause):
        load_config(tmp_path / "c.yaml")
