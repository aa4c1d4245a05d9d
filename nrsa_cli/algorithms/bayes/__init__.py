"""nrsa-model and explore: the searches for functions that allow few calls. Begin at nrsa_model.py."""
