"""The names of structures and plans."""

import unicodedata
from collections.abc import Sequence

from fracmodels.support.errors import InputError, quote_value


def folded(name: object) -> str:
    """A name without what a reader would not count: letter case, spacing, how accents are coded."""
    return unicodedata.normalize("NFC", " ".join(str(name).split())).casefold()


def printable(name: str) -> str:
    return "".join(filter(str.isprintable, name))


def find(key: str, name: object, names: Sequence[str]) -> int:
    """The place of the one name that is spelled so, or else reads so."""
    places = [place for place, known in enumerate(names) if known == name] or [
        place for place, known in enumerate(names) if folded(known) == folded(name)
    ]
    if not places:
        raise InputError(
            f"{key} = {quote_value(name)} is not there. Choose from: {', '.join(names)}."
        )
    if len(places) > 1:
        raise InputError(
            f"{key} = {quote_value(name)} is there {len(places)} times. Give each a name of its "
            "own."
        )
    return places[0]
