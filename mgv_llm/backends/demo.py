"""The demo model's names, until their last importer takes them from `locating`."""

from mgv_llm.backends.locating import CAPABLE_MODEL, DEMO, demo_notice

__all__ = ["CAPABLE_MODEL", "DEMO", "demo_notice"]
