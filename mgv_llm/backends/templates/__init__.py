"""What a chat template says of its model's thinking, found by rendering it. It needs no model library."""

from mgv_llm.backends.templates.markers import KNOWN, TAG, Markers
from mgv_llm.backends.templates.template import Template
from mgv_llm.backends.templates.translator import Translator

__all__ = ["KNOWN", "TAG", "Markers", "Template", "Translator"]
