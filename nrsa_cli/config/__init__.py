"""YAML becomes a checked plan of trials.

- `yaml_tree` parses the file into the mappings of `places`, which know their lines.
- `keys` declares each key, by means of `declarations` and `kinds`. `json_schema` describes them for editors.
- `config_file` checks the mappings and makes groups of them, and `expansion` makes cells of the groups.
- `function` reads a user's own function, with `goal_keys` for its goal.
- `sweeps` builds a config from the flags of `nrsa sweep`.
"""
