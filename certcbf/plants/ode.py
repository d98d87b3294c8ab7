"""A plant given by a differential equation, with its input held for a period."""

from certcbf.plants.equations import Equations


class Ode(Equations):
    """x' = `trees`, for the time `period`."""

    continuous = True
