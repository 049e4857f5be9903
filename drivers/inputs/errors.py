"""The errors that reach a user as a message and never as a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """Bad usage or input: exit code 2. The message names the file, the place and the cause."""


class RunError(Exception):
    """A check or a run failed for a reason that the user can act on: exit code 1."""


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """The tail of a message that offers the nearest known word, or nothing if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    near = get_close_matches(word.lower(), by_lower_case, n=1, cutoff=cutoff)
    return f"; did you mean '{by_lower_case[near[0]]}'?" if near else ""
