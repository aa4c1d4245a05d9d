"""nrsa-plus: an evolution strategy and two simpler kinds of step, all on the archive."""
