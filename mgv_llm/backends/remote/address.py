"""Where a server is, from the address that the user gave."""

import contextlib
import re
from dataclasses import dataclass, field
from urllib.parse import quote

import httpx

from mgv_llm.errors import MGVError

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_VERSION = "api-version"
_AZURE = (".openai.azure.com", ".cognitiveservices.azure.com", ".services.ai.azure.com")

_PROVIDERS = {
    "api.openai.com": "OPENAI_API_KEY",
    "api.anthropic.com": "ANTHROPIC_API_KEY",
    "generativelanguage.googleapis.com": "GEMINI_API_KEY",
    "api.groq.com": "GROQ_API_KEY",
    "api.together.xyz": "TOGETHER_API_KEY",
    "api.together.ai": "TOGETHER_API_KEY",
    "api.deepseek.com": "DEEPSEEK_API_KEY",
    "openrouter.ai": "OPENROUTER_API_KEY",
    "api.mistral.ai": "MISTRAL_API_KEY",
    "api.x.ai": "XAI_API_KEY",
    "api.fireworks.ai": "FIREWORKS_API_KEY",
    "api.cerebras.ai": "CEREBRAS_API_KEY",
    "router.huggingface.co": "HF_TOKEN",
}


@dataclass(frozen=True, slots=True)
class Address:
    """`base` holds no secret, so it may be shown."""

    base: httpx.URL
    query: dict[str, str]
    completions_only: bool
    login: tuple[str, str] | None = field(repr=False)

    def __str__(self) -> str:
        return str(self.base)

    @property
    def root(self) -> str:
        """Where a server has its own routes, beside OpenAI's."""
        return str(self.base).removesuffix("/v1")

    @property
    def provider(self) -> str | None:
        """For a known provider's address, the variable that usually holds its key."""
        return "AZURE_OPENAI_API_KEY" if self.base.host.endswith(_AZURE) else _PROVIDERS.get(self.base.host)

    @property
    def is_loopback(self) -> bool:
        return self.base.host in _LOOPBACK

    @property
    def place(self) -> str:
        """The same text for every spelling of one address."""
        return str(self.base.copy_with(host="localhost") if self.is_loopback else self.base)

    @property
    def deployment(self) -> str | None:
        """The model, where the path names it as Azure's do."""
        found = re.search(r"/openai/deployments/([^/]+)$", self.base.path)
        return found[1] if found else None


def read_address(base_url: str, model: str | None = None) -> Address:
    """No message repeats the address, which may hold a password."""
    url = _parse(base_url)
    query = dict(url.params)
    if {*query} - {_VERSION}:
        raise MGVError(
            f"the server's address can have no query but {_VERSION}; a key belongs in server.api_key_env"
        )
    given = url.path.rstrip("/")
    path = re.sub(r"(/chat)?/completions$", "", given)
    completions_only = given == f"{path}/completions"
    if query and model and path in ("", "/openai"):
        path = f"/openai/deployments/{quote(model, safe='')}"
    elif url.host.endswith(_AZURE) and path in ("", "/openai"):
        path = "/openai/v1"
    base = url.copy_with(userinfo=b"", path=path or "/v1", query=None, fragment=None)
    return Address(base, query, completions_only, (url.username, url.password) if url.userinfo else None)


def _parse(base_url: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(base_url.strip())
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16:
            return url
    raise MGVError("the server's address must look like http://localhost:8000/v1")
