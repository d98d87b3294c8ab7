"""Validated integration of x' = f(x, u), in time that is scaled so that the period is 1."""
