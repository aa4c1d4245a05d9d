"""The log of calls: how they are written and found, and which of them count under a config."""
