"""The results CSV: a row for each run, appended as it finishes."""

import contextlib
import csv
import io
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from fracmodels.bench.locks import locked
from fracmodels.support import files
from fracmodels.support.errors import InputError, error_context, quote_value

Row: TypeAlias = dict[str, Any]

FORMAT = 1
WRONG = ("infeasible point", "wrong optimum", "invalid bound")
UNANSWERED = ("time limit", "stopped", "unsupported", "licence limit", "error")
STATUSES = ("correct", *WRONG, "local optimum", *UNANSWERED)
KEY = ("instance", "formulation", "solver", "repeat")
SETTINGS = ("time_limit", "gap", "feasibility", "threads", "tolerance")

COLUMNS: dict[str, type] = {
    "instance": str,
    "family": str,
    "fractions": int,
    "organs": int,
    "formulation": str,
    "solver": str,
    "repeat": int,
    "status": str,
    "claimed_solved": int,
    "optimum": float,
    "effect": float,
    "bound": float,
    "violation": float,
    "build_seconds": float,
    "solve_seconds": float,
    "detail": str,
    "time_limit": float,
    "gap": float,
    "feasibility": float,
    "threads": int,
    "tolerance": float,
    "options": str,
    "digest": str,
    "solver_version": str,
    "software": str,
    "hardware": str,
    "format": int,  # last, so that a row that has it is whole
}


def key(row: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(row[name] for name in KEY)


def read(path: files.PathLike) -> list[Row]:
    """The rows, without a last one that a kill cut short."""
    with error_context(path):
        text = files.decode(files.read_bytes(path))
        titles = re.search(r"^.*\bclaimed_solved\b", text, re.IGNORECASE | re.MULTILINE)
        text = text[titles.start() if titles else 0 :]  # without any title lines
        first = text.lstrip().partition("\n")[0]
        separator = max(",;\t", key=first.count)
        try:
            lines = [
                line
                for line in csv.reader(io.StringIO(text), delimiter=separator)
                if "".join(line).strip()
            ]
        except csv.Error as error:
            raise InputError(f"is not a regular table: {error}.") from None
        header = [title.strip().lower() for title in lines[0]] if lines else []
        records = [dict(zip(header, line, strict=False)) for line in lines[1:]]
        if records and not text.endswith("\n") and not records[-1].get("format"):
            records.pop()
        for record in records:
            if record.get("format", "").strip().removesuffix(".0") not in ("", str(FORMAT)):
                raise InputError(
                    f"format = {quote_value(record['format'])} is not {FORMAT}, the one that this "
                    "release reads. Upgrade fracmodels."
                )
        if absent := [name for name in COLUMNS if name not in header]:
            raise InputError(
                f"holds no benchmark results: its first row lacks {absent[0]}. Name another file."
            )
        rows: dict[tuple[Any, ...], Row] = {}
        for number, record in enumerate(records, 2):
            with error_context(f"row {number}"):
                row = _typed(record)
                if rows.setdefault(key(row), row) is not row:
                    raise InputError("it repeats an earlier run. Remove one of them.")
                if differing := [n for n in SETTINGS if row[n] != next(iter(rows.values()))[n]]:
                    raise InputError(
                        f"its {differing[0]} differs from the first row's. Split the file."
                    )
        return list(rows.values())


def _typed(record: Mapping[str, str]) -> Row:
    row: Row = {name: text for name, text in record.items() if name}  # a user's columns stay
    for name, kind in COLUMNS.items():
        text = record.get(name, "").strip()
        try:
            number = text.replace(",", ".").removesuffix(".0") or "nan"
            row[name] = text if kind is str else kind(number)
        except ValueError:
            raise InputError(
                f"{name} = {quote_value(text)} is not a number. Mend or remove the row."
            ) from None
    row["status"] = row["status"].lower()
    if row["status"] not in STATUSES:
        raise InputError(
            f"status = {quote_value(row['status'])} is not known. Mend or remove the row."
        )
    if not row["time_limit"] > 0 or (row["status"] == "correct" and not row["solve_seconds"] >= 0):
        raise InputError("its time_limit or solve_seconds is missing. Mend or remove the row.")
    return row


def _lines(header: Iterable[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return files.as_text(" ".join(value.split()))
        return "" if isinstance(value, float) and math.isnan(value) else value

    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerows([cell(row.get(name, "")) for name in header] for row in rows)
    return out.getvalue().encode()


@contextlib.contextmanager
def appending(path: files.PathLike) -> Iterator[tuple[list[Row], Callable[[Row], None]]]:
    """The rows so far, and a function that adds one. The file changes only with the first added.

    Until then, rows may be taken out of the list, and so out of the file.
    """
    path = Path(path)
    files.make_folder(path.parent)
    with files.writing(path), locked(path):
        rows = read(path) if path.exists() and path.stat().st_size else []
        extra = [
            name for name in dict.fromkeys(n for row in rows for n in row) if name not in COLUMNS
        ]
        header, is_rewritten = [*extra, *COLUMNS], False

        def append(row: Row) -> None:
            nonlocal is_rewritten
            if not is_rewritten:  # whole, and in this program's own dialect
                is_rewritten = True
                with files.replacing(path) as scratch:
                    scratch.write_bytes(
                        _lines(header, [dict(zip(header, header, strict=True)), *rows])
                    )
            with path.open("ab") as file:
                file.write(_lines(header, [row]))
                file.flush()
                os.fsync(file.fileno())
            rows.append(row)

        yield rows, append
