import json

import pytest

from mgv_llm.datasets import read_problems


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Saves text, bytes or a list of JSONL records, and returns what is read as (id, question, gold)."""
    folder = tmp_path_factory.mktemp("problems")

    def save_and_read(content, name="p.jsonl", **options):
        if isinstance(content, list):
            content = "".join(json.dumps(record) + "\n" for record in content)
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return [(problem.id, problem.question, problem.gold) for problem in read_problems(path, **options)]

    return save_and_read
