"""Reads a column from the tables that programs write, or says why that would be a guess.

- `rows` splits a line into cells.
- `blocks` finds unbroken runs of similar rows.
- `headers` finds the lines above a block that name its columns.
- `continuation` decides which later blocks continue a table, and `damaged_rows` notices broken rows.
- `scanner` lists the tables that have a column, and `curves` chooses the one that the user means.
- `column` converts the column's cells to numbers.
"""
