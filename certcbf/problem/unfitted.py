"""The plant of a model whose parameters are still guesses."""

from dataclasses import dataclass
from typing import NoReturn

from certcbf.errors import InputError
from certcbf.plants.plant import Plant


@dataclass(frozen=True)
class Unfitted(Plant):
    """It answers nothing, so that no proof can rest on a guess."""

    guesses: tuple[str, ...]

    def refuse(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            f"[parameters] has only a guess for {', '.join(self.guesses)}. Run "
            "`certcbf fit PROBLEM.toml -o MODEL.toml` and use MODEL.toml, or give a number or a "
            "range [lower, upper] in place of each guess"
        )

    step = derive_bounds = envelopes = refuse
    records = property(refuse)
