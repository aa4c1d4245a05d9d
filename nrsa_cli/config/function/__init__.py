"""Reads the entry of a user's own function. Only a config that has one imports this folder.

- `entry` reads its code and variables, and `command_checks` and `variable_checks` look for likely mistakes.
- `builder` makes the `Function`, for the Python interface too. The other files each read some of its keys.
"""
