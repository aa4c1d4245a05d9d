"""Experiments whose calls a person makes: `nrsa ask` hands points out, and `nrsa tell` takes results in."""
