"""The ways to drive an algorithm: in compiled code, in a plain loop, or by ask and tell."""
