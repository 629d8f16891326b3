"""Stable fingerprints and seeds: the same in every process, unlike `hash`."""

import hashlib
import json


def digest(*parts: object) -> str:
    """Twenty hex digits that identify JSON-like values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:20]


def seed_of(*parts: object) -> int:
    """A 31-bit seed, which every server accepts."""
    return int(digest(*parts), 16) % 2**31
