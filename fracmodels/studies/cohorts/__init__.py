"""One problem for each patient in a table.

`tables` reads the table, and `titles` tells which of its columns are keys of the problem. `rows`
reads the cells of those columns, and `runner` solves the problem for each row.
"""
