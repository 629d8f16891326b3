"""An OpenAI-compatible endpoint over a solver. Only `app` needs the `serve` extra."""

from typing import Any

from mgv_llm.errors import MGVError

_TYPES = {401: "authentication_error", 403: "permission_error", 429: "rate_limit_error"}


class Refusal(MGVError):
    """A request that is not served, in the shape of OpenAI's errors."""

    def __init__(self, status: int, message: str, param: str | None = None, code: str | None = None) -> None:
        super().__init__(message)
        self.status, self.param, self.code = status, param, code

    def body(self) -> dict[str, Any]:
        kind = "server_error" if self.status >= 500 else _TYPES.get(self.status, "invalid_request_error")
        return {"error": {"message": str(self), "type": kind, "param": self.param, "code": self.code}}


def invalid(param: str, fault: str) -> Refusal:
    return Refusal(400, f"{param}: {fault}", param)
