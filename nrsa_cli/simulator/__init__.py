"""Users' functions and programs: rendering an input, paying for a call, and reading what came back."""
