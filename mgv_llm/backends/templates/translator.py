"""A family's markers to <think> and </think>, as a reply arrives piece by piece."""

from mgv_llm.backends.templates.markers import TAG, Markers
from mgv_llm.core.protocol.stops import END_THINK, THINK

_QUOTED_END = "< /think>"  # in another family's thought these letters end nothing, and must not seem to


class Translator:
    """A marker may span several pieces, so text that may be the start of one is held back."""

    def __init__(self, markers: Markers, thinking: bool = False) -> None:
        self.thinking = thinking
        self.over = False  # the reply proper has ended, and whatever follows is dropped
        self._held = ""
        self._inside = {END_THINK: _QUOTED_END} | dict.fromkeys((markers.end, *markers.other_ends), END_THINK)
        # A model that was given an empty thought may think all the same, and end that.
        outside = dict.fromkeys((markers.lead, *markers.over), "") | {markers.start: THINK}
        if not markers.end.startswith(markers.over):
            outside[markers.end] = END_THINK
        self._outside = {marker: text for marker, text in outside.items() if marker}
        self._over = markers.over
        self._firsts = frozenset(marker[0] for marker in (*self._inside, *self._outside))

    def add(self, piece: str) -> str:
        """The text that is settled by this piece."""
        if not (self._held or self.over) and self._firsts.isdisjoint(piece):
            return piece
        rest, settled = self._held + piece, ""
        while rest and not self.over:
            table = self._inside if self.thinking else self._outside
            if marker := next((each for each in table if rest.startswith(each)), None):
                self.over = not self.thinking and marker in self._over
                self.thinking = {THINK: True, END_THINK: False}.get(table[marker], self.thinking)
                rest, settled = rest[len(marker) :], settled + table[marker]
            elif any(each.startswith(rest) for each in table):
                break
            else:
                rest, settled = rest[1:], settled + rest[0]
        self._held = "" if self.over else rest
        return settled

    def ends_thought_with(self, piece: str) -> bool:
        """Whether the piece belongs to the marker that ends the present thought."""
        return (
            self.thinking
            and piece != ""
            and any(each.startswith(self._held + piece) for each in self._inside)
        )

    def rest(self) -> str:
        """What is still held when the reply ends, unless that is plainly half a marker."""
        held, self._held = self._held, ""
        return "" if TAG.match(held) else held
