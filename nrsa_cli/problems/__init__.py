"""What is minimised: search spaces, test functions, and users' callables and commands."""
