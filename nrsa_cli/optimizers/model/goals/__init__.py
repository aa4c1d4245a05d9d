"""The searches of nrsa-model for goals other than one exact number: fronts, fits, noise and equalities."""
