"""nrsa-model with `levels`: multi-fidelity optimization. docs/levels.md describes the method."""
