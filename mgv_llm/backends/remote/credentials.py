"""The key or password: how it is sent, and how it is kept out of everything else."""

import base64
import json
import os
import re
from os.path import commonprefix
from urllib.parse import quote

from mgv_llm.backends.remote.address import Address
from mgv_llm.core.config import ServerConfig
from mgv_llm.errors import MGVError

_REAL_KEY = 12  # characters; a shorter one is a placeholder, such as "none", that a model may well write
_TELLING = 8  # characters of a key in a row, which no word shares by chance
_LONGEST_QUOTE = 400


class Credentials:
    def __init__(self, address: Address, settings: ServerConfig) -> None:
        self._variable = settings.api_key_env
        self._key = key = os.environ.get(settings.api_key_env, "").strip()
        if not (key.isascii() and key.isprintable()):
            raise MGVError(f"the key in {settings.api_key_env} holds characters that HTTP cannot carry")
        self.headers = _key_header(key, address, settings.api_key_header) if key else {}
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
        return f"{'check the key in' if self._key else 'put its key in'} {self._variable}"

    def redact(self, text: str, shortest: int = _REAL_KEY) -> str:
        """The text without any secret of at least this length."""
        for secret in self._secrets:
            text = text.replace(secret, "***") if len(secret) >= shortest else text
        return text

    def redact_after(self, opening: str, text: str) -> str:
        """A key may begin in the opening and end in the text, to be joined up by the caller."""
        before, whole = self.redact(opening), self.redact(opening + text)
        return whole[len(commonprefix([before, whole])) :]  # noqa: RUF071 (by character is meant)

    def quote(self, said: object) -> str:
        """A server's words on one short line, without even the ends of a key that it has half masked."""
        text = self.redact(str(said), shortest=1)[: 2 * _LONGEST_QUOTE]
        text = re.sub(r"[\w*.-]+", lambda word: "***" if self._betrays(word[0]) else word[0], text)
        return " ".join(
            "".join(char if char.isprintable() else " " for char in text[:_LONGEST_QUOTE]).split()
        )

    def _betrays(self, word: str) -> bool:
        if len(self._key) < _REAL_KEY:
            return False
        runs = (word[at : at + _TELLING] for at in range(len(word) - _TELLING + 1))
        return word.rstrip(".").endswith(self._key[-4:]) or any(run in self._key for run in runs)


def _key_header(key: str, address: Address, named: str | None) -> dict[str, str]:
    """Azure takes its keys in a header of their own, and only its sign-in tokens (JWTs) as a bearer's."""
    azure = bool(address.query or address.deployment) and not key.startswith("eyJ")
    name = named or ("api-key" if azure else "Authorization")
    return {"Authorization": f"Bearer {key}"} if name.lower() == "authorization" else {name: key}
