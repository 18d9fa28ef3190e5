"""A user's file, array or frame, read as a `Dataset`: a `Table` of every arm's outcomes, or a `Log`.

`read` is the entry. `formats` turns bytes into a `Grid` of cells, `values` turns cells into numbers and
times, and `shapes` decides what each column is for and puts the rows in order.
"""
