import numpy as np

from fracmodels.studies import csv_lines


def test_floats_read_back_as_they_are():
    edges = np.concatenate([2.0 ** np.arange(-20, 60), 10.0 ** np.arange(-6, 18)])
    near = (edges.view(np.int64) + np.arange(-20, 21)[:, None]).ravel().view(float)
    spread = -(10 ** np.random.default_rng(1).uniform(-9, 17, 10_000))
    values = np.concatenate([near, spread, [0.0, 5e-324, 1.7e308]])
    assert [float(text) for text in csv_lines.lines([values]).splitlines()] == values.tolist()


def test_columns_of_each_kind_stand_side_by_side():
    texts, floats = np.array(["a", "null", ""], dtype=object), np.array([np.nan, 0.3, 2])
    columns = [np.array([1, 10, 200]), texts, floats, floats[::-1]]
    assert csv_lines.lines(columns) == "1,a,,2.0\n10,null,0.3,0.3\n200,,2.0,\n"
