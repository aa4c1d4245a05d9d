"""How it is minimised: the archive, one module for each algorithm, two drivers and the registry."""
