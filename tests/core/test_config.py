import pytest

from mgv_llm import MGVError
from mgv_llm.core.config import load_config


def test_later_sources_overlay_earlier_ones_key_by_key(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text(
        "generation: {max_attempts: 2, top_p: 0.5}\nstrategies: {direct: null, mine: {system: Hi}}"
    )
    config = load_config(path, {"generation": {"max_attempts": 3}})
    assert (config.generation.max_attempts, config.generation.top_p) == (3, 0.5)
    assert config.strategies["mine"].system == "Hi"
    assert "direct" not in config.strategies and "step_by_step" in config.strategies


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "c.yaml"
    path.write_bytes("strategies:\r\n  mine:\r\n    system: Grüße\r\n".encode(encoding))
    assert load_config(path).strategies["mine"].system == "Grüße"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("generaton: {}", "did you mean 'generation'"),
        ("strategies: {direct: {max_token: 3}}", "strategies.direct: unknown key 'max_token'; did you mean"),
        ("cost: {zzz: 1}", "the keys are token_price"),
        ("generation: {max_attempts: 0}", "generation.max_attempts"),
        ("cost: {thrift: .nan}", "cost.thrift"),
        ("strategies: {mine: {prompt: Solve it}}", "must contain {question}"),
        ("- a list", "must hold a mapping"),
        ("a: [", "not valid YAML"),
    ],
)
def test_a_bad_config_gets_one_line_that_names_the_cause(tmp_path, text, cause):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(MGVError) as refused:
        load_config(tmp_path / "c.yaml")
    assert cause in str(refused.value) and "\n" not in str(refused.value)


def test_where_a_model_runs_is_no_part_of_its_behaviour():
    usual = load_config().behaviour()
    moved = {"model": {"device": "cpu", "batch_size": 2}, "server": {"retries": 0}}
    assert load_config(moved).behaviour() == usual
    assert load_config({"model": {"dtype": "float16"}}).behaviour() != usual


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"cost: {thrift: 1}\ncost: {prompt_weight: 0}", "'cost' appears again on line 2"),
        (b"cost: {thrift: 2020-13-45}", "not valid YAML"),
        (b"max_attempts: 3", "did you mean 'generation.max_attempts'"),
        ("strategies: {mine: {system: Grüße}}".encode("cp1252"), "save it as UTF-8"),
    ],
)
def test_what_yaml_would_misread_is_named(tmp_path, content, cause):
    (tmp_path / "c.yaml").write_bytes(content)
    with pytest.raises(MGVError, match=cause):
        load_config(tmp_path / "c.yaml")


def test_a_section_that_is_all_comments_changes_nothing(tmp_path):
    (tmp_path / "c.yaml").write_text("cost:\n  # thrift: 1\nstrategies:\n")
    assert load_config(tmp_path / "c.yaml") == load_config()
