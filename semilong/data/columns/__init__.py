"""From the cells of a table to typed values.

`typist` decides what each column is. `numbers`, `dates` and `factors` each make one type, from the
pieces in `cells`.
"""
