"""The one error and the one warning that users are meant to see."""

import difflib
from collections.abc import Iterable


class RerandError(ValueError):
    """Bad input. The message names the cause and, where there is one, the fix."""


class RerandWarning(UserWarning):
    """Something was dropped, imputed or approximated."""


def unknown(kind: str, name: object, valid: Iterable[object]) -> str:
    """A message for a name that is not among `valid`."""
    names = [str(option) for option in valid]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    choices = f" Choose from: {listing(names, 20)}." if names else ""
    return f"unknown {kind} '{name}'.{hint}{choices}"


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
