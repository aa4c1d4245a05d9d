"""The paper's published values, its tables and figures, and the check against them."""
