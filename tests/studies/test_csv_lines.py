import math

import numpy as np

from fracmodels.studies import csv_lines


def spelled(values):
    return csv_lines.lines([np.asarray(values, dtype=float)]).decode().splitlines()


def test_floats_are_spelled_as_python_spells_them():
    rng = np.random.default_rng(0)
    values = np.concatenate(
        [
            rng.choice([-1, 1], 20_000) * 10 ** rng.uniform(-6, 9, 20_000),
            rng.integers(0, 10**6, 20_000) / 10.0 ** rng.integers(0, 9, 20_000),
            [0.0, 1.0, 0.1 + 0.2, 5e-324, 1.7e308, math.inf, 1e15, 1e-4, 100.0],
        ]
    )
    assert spelled(values) == [repr(value) for value in values.tolist()]


def test_floats_at_the_edges_of_binary_and_decimal_read_back():
    edges = np.concatenate([2.0 ** np.arange(-20, 60), 10.0 ** np.arange(-6, 18)])
    near = (edges.view(np.int64) + np.arange(-20, 21)[:, None]).ravel().view(float)
    values = np.concatenate([near, 10 ** np.random.default_rng(1).uniform(9, 17, 10_000)])
    assert [float(text) for text in spelled(values)] == values.tolist()


def test_columns_of_each_kind_stand_side_by_side():
    texts = np.array(["a", "a", "a", "", ""], dtype=object)
    columns = [np.array([1, 10, 10, 10, 200]), texts, np.array([np.nan, 0.5, 0.5, 0.5, np.nan])]
    assert csv_lines.lines(columns) == b"1,a,\n10,a,0.5\n10,a,0.5\n10,,0.5\n200,,\n"
    assert csv_lines.lines([texts[3:], np.full(2, np.nan)]) == b",\n,\n"
