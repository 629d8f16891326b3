"""What the fields of a source were taken for, kept so that no guess is silent."""

from collections import defaultdict
from collections.abc import Iterable

from mgv_llm.data.datasets.fields import Fields

_PARTS = ("question", "context", "options", "gold")
_MAX_NAMES = 40


class Layout:
    """Filled as rows are read. Dictionaries serve as sets that keep their order."""

    def __init__(self) -> None:
        self._taken: dict[str, dict[str, None]] = defaultdict(dict)
        self._seen: dict[str, None] = {}
        self._notes: dict[str, None] = {}

    def see(self, fields: Fields) -> None:
        self._seen |= {name.strip(): None for name, _ in fields.row.fields if name.strip()}
        self.note(fields.row.note)

    def take(self, part: str, fields: Fields, names: Iterable[str]) -> None:
        self._taken[part] |= dict.fromkeys(map(fields.title, names))

    def note(self, text: str) -> None:
        if text:
            self._notes[text] = None

    def rival(self, part: str, fields: Fields, taken: str, other: str, flag: str) -> None:
        """Record that another field would have made sense too."""
        title = fields.title(other)
        self.note(
            f"the {part} may be {fields.title(taken)!r} (taken) or {title!r}; for that, pass {flag} {title!r}"
        )

    def lines(self) -> list[str]:
        """The parts with their fields, then the fields left out, then each reading that had a rival."""
        parts = [f"{part}: {_listed(self._taken[part])}" for part in _PARTS]
        parts += [f"{part}: {_listed(self._taken[part])}" for part in ("aliases", "id") if self._taken[part]]
        used = {
            each
            for titles in self._taken.values()
            for title in titles
            for each in (title, title.split(".")[0])
        }
        left = [name for name in self._seen if name not in used]
        hint = " (to show one to the model, pass --context-field)" if left else ""
        return ["; ".join(parts), f"left out: {_listed(left)}{hint}", *list(self._notes)[:_MAX_NAMES]]


def _listed(names: Iterable[str]) -> str:
    shown = [repr(name[:60]) for name in names]
    more = f" and {len(shown) - _MAX_NAMES} more" if len(shown) > _MAX_NAMES else ""
    return ", ".join(shown[:_MAX_NAMES]) + more or "none"
