"""Tables in CSV and TSV files."""

import csv
import gc
import io
import itertools

from fracmodels.plans import tables
from fracmodels.plans.curves import Curve
from fracmodels.support import files
from fracmodels.support.errors import InputError


def read(data: bytes) -> list[Curve] | None:
    text = files.decode(data)
    collecting = gc.isenabled()
    gc.disable()  # or it would sweep a million new rows over and over
    try:
        # The comma comes last: where another separator gives a table, commas are decimal.
        for separator in "\t;|,":
            rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
            top = list(itertools.islice(rows, tables.TOP_ROWS))
            if tables.find_header(top) is not None:
                return tables.read(top + list(rows))
    except csv.Error as error:
        raise InputError(f"is not a regular table: {error}. Check its quotes.") from None
    finally:
        if collecting:
            gc.enable()
    return None
