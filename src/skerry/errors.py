"""The one error that bad input raises, and what becomes of other failures."""

import logging
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches

_CALLERS = ("skerry", "mesa", "contextlib")


class SkerryError(Exception):
    """Bad input. The message names the place, the value and the remedy."""

    def _render_traceback_(self) -> list[str]:
        """For IPython: Skerry's own frames tell a user nothing, but those of their code do."""
        cause = traceback.format_exception(self.__cause__) if self.__cause__ else []
        return [*(line.rstrip() for line in cause), f"SkerryError: {self}"]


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


@contextmanager
def dispensable(what: str, notes: list[str]) -> Iterator[None]:
    """An analysis or a figure that fails leaves a note, and does not cost the rest of a result."""
    try:
        yield
    except SkerryError as error:
        notes.append(f"{what} could not be made: {error}")
    except Exception as error:
        logging.getLogger("skerry").info("%s failed", what, exc_info=True)
        notes.append(
            f"{what} could not be made, through a fault in Skerry ({type(error).__name__}: "
            f"{error}). The rest of the result is not affected."
        )


@contextmanager
def in_users_code(name: str, moment: Callable[[object], str] = lambda _: "") -> Iterator[None]:
    """Turn a failure in a user's Python into an error that gives its line.

    `moment` words when it happened, given the `self` that was acting.
    """
    try:
        yield
    except Exception as error:
        ours = isinstance(error, SkerryError)
        frames = [
            (frame, line)
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__", "").partition(".")[0] not in _CALLERS
        ]
        if ours and not frames:
            raise
        place, actor = name, None
        if frames:  # the last line in the user's file, not in a library that it called
            file, actor = frames[0][0].f_code.co_filename, frames[0][0].f_locals.get("self")
            lines = [line for frame, line in frames if frame.f_code.co_filename == file]
            place = f"{file}, line {lines[-1]}"
        problem = str(error) if ours else f"{type(error).__name__}: {error}"
        raise RuleError(f"{', '.join(filter(None, [place, moment(actor)]))}: {problem}") from error
