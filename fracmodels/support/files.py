"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import contextlib
import csv
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from fracmodels.support.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 500_000_000


def read_bytes(path: PathLike, limit: int = MAX_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            # A pipe has no size to ask for, so it is read up to the limit.
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read((size or limit) + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot be read: {reason}. Check the path.") from None
    if max(size, len(data)) > limit:
        raise InputError(f"is larger than {limit // 10**6} MB, the most that is read.")
    return data


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with its lines ended by \\n."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:4]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        with contextlib.suppress(UnicodeError):
            text = data.decode(encoding).rstrip("\x1a")
            if "\0" not in text:
                return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn a failure to write into a message."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Try another path.") from None


def make_folder(path: PathLike) -> None:
    with writing(path):
        Path(path).mkdir(parents=True, exist_ok=True)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch path that takes the place of `path` if the block ends well. Folders are made."""
    with writing(path):
        if os.path.exists(path) and not os.path.isfile(path):
            yield Path(path)  # a device or a pipe is written to; a folder fails to open
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.with_name(f".{os.urandom(6).hex()}.part{target.suffix}")
        try:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def as_text(cell: str) -> str:
    """A cell that a spreadsheet will not take for a formula."""
    return "'" + cell if cell.lstrip()[:1] in ("=", "+", "-", "@") else cell


@contextlib.contextmanager
def csv_writer(path: PathLike) -> Iterator[Any]:
    """A writer of rows. Users' text in them has to pass through `as_text` first."""
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".json", ".toml", ".tsv", ".png"):
        raise InputError(f"{path} would hold CSV. End its name in .csv.")
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        yield csv.writer(file, lineterminator="\n")
