"""The first stage: YAML becomes a checked plan of trials."""
