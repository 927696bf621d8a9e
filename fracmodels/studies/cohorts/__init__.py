"""One problem for each patient in a table.

`tables` reads the table, `keys` tells which of its columns are keys of the problem, and `numbers`
reads their cells. `edits` writes one row into the problem, `screening` finds the rows that make no
valid problem, and `runner` solves the others in batches.
"""
