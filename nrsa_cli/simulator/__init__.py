"""A user's function or program, and the three stages of one call of it.

- `function` describes it, as a config or a Python program gave it.
- `inputs` renders a point as its input, with `placeholders` for commands and `templates` for files.
- `evaluator` makes the call, with `program` and `work_folder`. A detached call has a `keeper` process, which
  leaves its state in a `call_folder`.
- `reader` turns the call into outputs. `outputs` has a reader for each kind of output, and is the place for a
  new one. It uses `tables` and `xml_document`. `output_lines` shows where an output was found.
"""
