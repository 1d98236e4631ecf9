"""The one error that bad input raises."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches


class SkerryError(Exception):
    """Bad input. The message names the place, the value and the remedy."""


class RuleError(SkerryError):
    """The rules cannot be followed with these settings. Other points of a sweep may be sound."""


def suggest(name: str, known: Iterable[str], *, kinds: Mapping[str, str] | None = None) -> str:
    """A sentence that offers the nearest known name, or lists them."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    close = get_close_matches(name.casefold(), folded, n=1)
    if close:
        best = folded[close[0]]
        kind = f"the {kinds[best]} " if kinds else ""
        return f'Did you mean {kind}"{best}"?'
    if not names:
        return "There are none here."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
