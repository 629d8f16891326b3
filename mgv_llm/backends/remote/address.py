"""Where a server is, the key that belongs to it, and how that key is kept out of everything else."""

import base64
import contextlib
import json
import os
import re
from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network
from os.path import commonprefix
from urllib.parse import quote
from urllib.request import getproxies, proxy_bypass

import httpx

from mgv_llm.core.config import ServerConfig
from mgv_llm.core.config.server import URL_VARIABLE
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
_REAL_KEY = 12  # characters; a shorter one is a placeholder, such as "none", that a model may well write
_TELLING = 8  # characters of a key in a row, which no word shares by chance
_LONGEST_QUOTE = 400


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
    def proxy(self) -> str | None:
        """The proxy that the environment sets for it. httpx fails on a NO_PROXY that has an IPv6 address."""
        proxies, url = getproxies(), self.base
        proxy = proxies.get(url.scheme) or proxies.get("all")
        # A proxy's loopback is not ours.
        if not proxy or self.is_loopback or proxy_bypass(url.netloc.decode()):
            return None
        for exempt in proxies.get("no", "").split(","):
            with contextlib.suppress(ValueError):
                if ip_address(url.host) in ip_network(re.sub(r"[\[\]\s]", "", exempt), strict=False):
                    return None
        return proxy if "://" in proxy else f"http://{proxy}"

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


class Credentials:
    def __init__(self, address: Address, settings: ServerConfig, key: str = "") -> None:
        self._variable = settings.api_key_env or usual_variable(address)
        self._key = key = key or os.environ.get(self._variable or "", "").strip()
        if not (key.isascii() and key.isprintable()):
            raise MGVError(f"the key in {self._variable} holds characters that HTTP cannot carry")
        # Azure takes its keys in a header of their own, and only its sign-in tokens (JWTs) as a bearer's.
        is_azure = (address.query or address.deployment) and not key.startswith("eyJ")
        name = settings.api_key_header or ("api-key" if is_azure else "Authorization")
        name, value = ("Authorization", f"Bearer {key}") if name.lower() == "authorization" else (name, key)
        self.headers = {name: value} if key else {}
        secrets = {key}
        if address.login:
            basic = base64.b64encode(":".join(address.login).encode()).decode()
            self.headers["Authorization"] = f"Basic {basic}"
            secrets |= {basic, address.login[1] or address.login[0]}
        spellings = {each for one in secrets for each in (one, quote(one, safe=""), json.dumps(one)[1:-1])}
        self._secrets = sorted(spellings - {""}, key=len, reverse=True)

    @property
    def advice(self) -> str:
        """What to do when access is denied."""
        if not self._variable:
            return (
                "name the variable that holds its key in a config, as in 'server: {api_key_env: MY_KEY}'. "
                f"OPENAI_API_KEY goes only to OpenAI, and to the address in {URL_VARIABLE}"
            )
        return f"{'check the key in' if self._key else 'put its key in'} {self._variable}"

    def redact(self, text: str, shortest: int = _REAL_KEY) -> str:
        """The text without any secret of at least this length."""
        for secret in self._secrets:
            text = text.replace(secret, "***") if len(secret) >= shortest else text
        return text

    def redact_after(self, opening: str, text: str) -> str:
        """A key may begin in the opening and end in the text, to be joined up by the caller."""
        before, whole = self.redact(opening), self.redact(opening + text)
        if whole.startswith(before):
            return whole[len(before) :]
        return whole[len(commonprefix([before, whole])) :]  # noqa: RUF071 (by character is meant)

    def quote(self, said: object) -> str:
        """A server's words on one short line, without even the ends of a key that it has half masked."""
        text = self.redact(str(said), shortest=1)[: 2 * _LONGEST_QUOTE]
        text = re.sub(r"[\w*.-]+", lambda word: "***" if self._betrays(word[0]) else word[0], text)
        printable = "".join(char if char.isprintable() else " " for char in text[:_LONGEST_QUOTE])
        return " ".join(printable.split())

    def _betrays(self, word: str) -> bool:
        if len(self._key) < _REAL_KEY:
            return False
        runs = (word[at : at + _TELLING] for at in range(len(word) - _TELLING + 1))
        return word.rstrip(".").endswith(self._key[-4:]) or any(run in self._key for run in runs)


def usual_variable(address: Address) -> str | None:
    """A key goes only to the provider that issued it, or to the address that the user has set beside it."""
    with contextlib.suppress(MGVError):
        paired = read_address(os.environ.get(URL_VARIABLE, ""))
        is_paired = httpx.URL(paired.place).join("/") == httpx.URL(address.place).join("/")
        if is_paired and (os.environ.get("OPENAI_API_KEY") or not address.provider):
            return "OPENAI_API_KEY"
    return address.provider if address.base.scheme == "https" else None
