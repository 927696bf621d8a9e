import pytest

import fracmodels as fm
from fracmodels.support import numerals


@pytest.mark.parametrize(
    ("text", "neighbours", "value"),
    [
        ("2,5", [], 2.5),
        (" -2.5e1 ", ["0,8"], -25),
        ("0,125", [], 0.125),
        ("3.000", ["0.8", "1.2.2031", "Smith, J"], 3),
        ("3.000", [], 3),
        ("3,000", ["0,8"], 3),
    ],
)
def test_a_number_is_read_with_either_mark(text, neighbours, value):
    assert numerals.read(text, numerals.decimal_marks(neighbours)) == value


@pytest.mark.parametrize(
    ("text", "neighbours"),
    [("3.000", ["0,8"]), ("3,000", ["4,500"]), ("3,000", ["0,8", "0.5"]), ("1.234,5", ["0,8"])],
)
def test_a_mark_that_may_separate_thousands_is_refused(text, neighbours):
    with pytest.raises(fm.InputError, match="decimals or for thousands"):
        numerals.read(text, numerals.decimal_marks(neighbours))
