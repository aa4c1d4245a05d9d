"""The algorithms, with a module for each, the archive that some share, and the registry that lists them."""
