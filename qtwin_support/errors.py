"""The error and the warnings that the package raises on purpose."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the cause and a remedy."""


class InputWarning(UserWarning):
    """The input was used, but part of it was skipped or looks wrong. The message says which."""


class PhysicsWarning(UserWarning):
    """The result was computed, but it means less than it seems to. The message says why."""


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Put `subject` in front of the message of any InputError that the block raises, unless it is there."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {str(error).removeprefix(f'{subject}: ')}") from None


def quoted(value: object, limit: int = 60) -> str:
    """A user's value, made safe and short enough for a message."""
    text = repr(value)
    return text if len(text) <= limit else f"{text[:limit]}..."


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    choices = list(known)
    nearest = get_close_matches(str(name)[:100], choices, n=1)
    remedy = f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."
    return InputError(f"unknown {kind} {quoted(name)}. {remedy}")
