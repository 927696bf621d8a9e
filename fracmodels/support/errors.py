"""The two ways in which fracmodels declines to give an answer."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """The input is at fault. The message names the place, the value and the mend."""


class SolverError(RuntimeError):
    """A solver is missing, or stopped before it had proved its answer."""


@contextlib.contextmanager
def within(place: object) -> Iterator[None]:
    """Put the place in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def shown(value: object) -> str:
    """A user's value as they would have typed it: short, and on one line."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of over 60 digits"
    if isinstance(value, str):
        text = '"' + "".join(c if c.isprintable() else "?" for c in value[:80]) + '"'
    elif isinstance(value, float):
        text = str(value).removesuffix(".0")
    else:
        text = " ".join(str(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: object, known: Iterable[str]) -> str:
    """The nearest known word as a question, or else all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(str(word)[:80], known, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(known)}."


def one_of(key: str, value: object, known: Iterable[str]) -> str:
    """The known word that the value spells, in any letter case."""
    known = list(known)
    word = value.strip().lower() if isinstance(value, str) else None
    if word is None or word not in known:
        raise InputError(f"{key} = {shown(value)} is not known. {suggestion(word, known)}")
    return word
