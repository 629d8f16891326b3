from tests.commands import mgv  # noqa: F401
