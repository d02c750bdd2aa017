"""From the cells of a table to typed values.

`typist` decides what each column is. `numbers`, `dates`, `factors` and `identifiers` each make one
type, from the pieces in `cells` and `distinct`.
"""
