"""Reads a column from the tables that programs write, or says why that would be a guess.

- `rows` splits a line into cells.
- `blocks` finds unbroken runs of similar rows, and `codes` keeps rows with ids among their numbers in them.
- `headers` finds the lines above a block that name its columns, and `settings` excludes lines of settings.
- `joining` decides which later blocks continue a table, with the help of `trends` and `damage`.
- `scanning` lists the tables that have a column, and `finding` chooses the one that the user means.
- `columns` converts the column's cells to numbers.
"""
