"""A plant known only by recorded transitions."""

from dataclasses import dataclass

from certcbf.dynamics import Samples
from certcbf.plants.plant import Plant


@dataclass(frozen=True, eq=False)
class Recorded(Plant):
    samples: Samples

    @property
    def records(self) -> Samples:
        return self.samples
