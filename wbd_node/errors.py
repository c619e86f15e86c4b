"""The package's exceptions.

Their text is written for the user, who sees it with no traceback.
"""

from collections.abc import Iterable
from difflib import get_close_matches

MAX_LISTED_CHOICES = 60


class WbdError(Exception):
    """Base of every error that wbd-node raises on purpose.

    The command line exits with status 1.
    """


class InputError(WbdError, ValueError):
    """A file, setting, name or argument is wrong. The command line exits with
    status 2.
    """


class ChoiceError(InputError):
    """The user must choose. The command line shows each choice on a line of its own."""

    def __init__(self, question: str, choices: Iterable[str] = ()) -> None:
        self.question = question
        self.choices = list(choices)
        super().__init__(f"{question} {'; '.join(self.choices)}".rstrip())


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one and the valid
    choices.
    """
    names = list(choices)
    nearest = get_close_matches(str(name)[:200], names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(names[:MAX_LISTED_CHOICES]) or "none"
    left_out = len(names) - MAX_LISTED_CHOICES
    more = f", and {left_out} more" if left_out > 0 else ""
    return InputError(
        f"unknown {kind} {str(name)[:200]!r}.{hint} Valid choices: {listed}{more}"
    )


def printable(text: object) -> str:
    """Names come from URDFs and RPC calls; they must not forge a line of output or
    drive the terminal.
    """
    return "".join(
        character if character.isprintable() else repr(character)[1:-1]
        for character in str(text)
    )
