"""Choosing how far to narrow the limits, and how long a plan lasts.

Narrow limits make the model's error small, and cost volume themselves. The search first narrows
until the errors leave room for a plan, and then climbs on a quick measure of the set.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from certcbf.arrays import Floats
from certcbf.errors import InputError, NoSafeSetError
from certcbf.learning.tube.diagnosis import crowded
from certcbf.learning.tube.feedback import Feedback, crowding, design, slowest_mode
from certcbf.learning.tube.model import MOST_DEGREE, Model, linearise
from certcbf.learning.tube.plans import Plans
from certcbf.learning.tube.setting import Setting
from certcbf.learning.tube.trial import Trial, measure, rays

# Narrowing stops once the errors fill no more than this share of any limit.
_COMFORTABLE = 0.7
_MOST_NARROWINGS, _MOST_CLIMBS = 14, 7
# A change is worth its cost if it adds this much to the log of the volume.
_WORTHWHILE = 0.004
_LONGER = 1.5
# The most that the horizon times the count of states and inputs may be.
_MOST_WORK = 2400
# Past this measure of the checker's work, the path is held to its chord, which needs no more rows.
_MOST_PROOF = 8e6


class Search:
    """`best` is the best trial so far, for a run that is stopped."""

    def __init__(self, setting: Setting, tick: Callable[[str], None]) -> None:
        self.setting, self.tick, self.rays = setting, tick, rays(setting)
        self.best: Trial | None = None
        self.widest, self.narrowest = (
            setting.reach(setting.outer),
            1e-6 * setting.reach(setting.outer),
        )
        if setting.start:
            needed = np.abs(
                np.array([setting.start.box.lower, setting.start.box.upper])
                - setting.centre[: setting.n]
            )
            self.narrowest[: setting.n] += 1.1 * needed.max(axis=0)
        self.longest = max(8, _MOST_WORK // len(self.widest))

    def run(self) -> Trial:
        model = self._roomy_model()
        horizon = self._usual_horizon(model)
        for factor in (1, 2, 4, 0.5, 8):
            if trial := self._try(model, min(self.longest, max(2, int(horizon * factor)))):
                break
        else:
            tube = self._design(model, horizon).tube
            raise NoSafeSetError(crowded(self.setting, model.scale, tube, *model.scaled_errors()))
        trial = self._repriced(self._best_widths(self._repriced(trial)))
        return self._best_degree(self._best_horizon(trial))

    def _repriced(self, trial: Trial) -> Trial:
        model = trial.plans.model
        if len(trial.plans.varied) < 2:
            return trial
        other = self._try(replace(model, prices=trial.prices()), trial.plans.horizon)
        return other if other and other.score > trial.score else trial

    def _best_degree(self, trial: Trial) -> Trial:
        """More control points hug the path more closely, and each costs a set of rows."""
        model, horizon = trial.plans.model, trial.plans.horizon
        if model.path is None:
            return trial
        if (
            model.degree * horizon * len(model.scale) * trial.plans.size * self.setting.n
            > _MOST_PROOF
        ):
            return (
                self._try(linearise(self.setting, model.scale, 1, model.prices), horizon) or trial
            )
        for degree in range(model.degree + 1, MOST_DEGREE + 1):
            if degree * horizon > self.longest:
                break
            other = self._try(linearise(self.setting, model.scale, degree, model.prices), horizon)
            if other is None or other.score < trial.score + _WORTHWHILE:
                break
            trial = other
        return trial

    def _roomy_model(self) -> Model:
        """The first region on which the errors are comfortable, or else the least crowded."""
        setting, n = self.setting, self.setting.n
        # An input that would cross a state's whole range in one step is of no more use.
        pushes = (np.abs(setting.slopes[:, n:]) / self.widest[:n, None]).max(axis=0)
        widths = self._within(
            np.r_[self.widest[:n], (1 if setting.bends else 3) / np.maximum(pushes, 1e-300)]
        )
        found: list[tuple[float, Model]] = []
        for _ in range(_MOST_NARROWINGS):
            self.tick("bounding the model's error")
            try:
                model = linearise(setting, widths)
            except InputError as error:
                refusal, widths = error, self._within(0.6 * widths)
                continue
            tube = self._design(model, self._usual_horizon(model)).tube
            found.append((crowding(tube, *model.scaled_errors()).max(), model))
            narrower = self._within(_relieved(model, tube, self.narrowest))
            if found[-1][0] < _COMFORTABLE or (narrower > 0.99 * model.scale).all():
                break
            widths = narrower
        if not found:
            raise NoSafeSetError(f"the model has no bound near its equilibrium: {refusal}")
        return min(found, key=lambda pair: pair[0])[1]

    def _best_horizon(self, trial: Trial) -> Trial:
        model, first = trial.plans.model, trial
        # The cost of a longer plan grows as the square of the count of states.
        worthwhile = _WORTHWHILE * max(1, self.setting.n / 4) ** 2
        for factor in (_LONGER, 1 / _LONGER) if len(model.scale) > self.setting.n else ():
            while 2 <= (horizon := round(trial.plans.horizon * factor)) <= self.longest:
                other = self._try(model, horizon)
                # A shorter plan makes a smaller proof and a quicker filter, so a tie goes to it.
                needed = trial.score + worthwhile if factor > 1 else first.score - worthwhile / 4
                if other is None or other.score < needed:
                    break
                trial = other
            if trial is not first:
                break
        return trial

    def _best_widths(self, trial: Trial) -> Trial:
        """Each width takes steps in the direction that gains, and shorter ones after it turns."""
        steps, before, gains = np.full(len(self.widest), 0.4), 0 * self.widest, trial.gains()
        for _ in range(_MOST_CLIMBS):
            model = trial.plans.model
            steps *= np.where(gains * before < 0, 0.5, np.where(gains * before > 0, 1.3, 1))
            wanted = model.scale * np.exp(steps * np.clip(gains / (5 * _WORTHWHILE), -1, 1))
            widths = self._within(wanted)
            if gains @ np.log(widths / model.scale) < _WORTHWHILE:
                break
            try:
                other = self._try(
                    linearise(self.setting, widths, model.degree, model.prices), trial.plans.horizon
                )
            except InputError:
                other = None
            if other is None or other.score <= trial.score:
                turned = other is not None and (other.gains() * gains < 0)
                steps, before = (
                    steps * np.where(turned, 0.3, 0.7 if np.any(turned) else 0.4),
                    0 * gains,
                )
            elif other.score < trial.score + _WORTHWHILE:
                return other
            else:
                trial, before, gains = other, gains, other.gains()
        return trial

    def _try(self, model: Model, horizon: int) -> Trial | None:
        self.tick(f"trying plans of {horizon} steps")
        trial = measure(Plans(model, self._design(model, horizon), horizon), *self.rays)
        if trial and (self.best is None or trial.score > self.best.score):
            self.best = trial
        return trial

    def _within(self, widths: Floats) -> Floats:
        return np.minimum(np.maximum(widths, self.narrowest), self.widest)

    def _usual_horizon(self, model: Model) -> int:
        slowest = slowest_mode(model.A, model.calm)
        return int(np.clip(round(1 / (1 - slowest)), 3, self.longest))

    def _design(self, model: Model, horizon: int) -> Feedback:
        return design(model.A, *model.scaled_errors(), horizon, model.calm)


def _relieved(model: Model, tube: Floats, narrowest: Floats) -> Floats:
    """Widths at which the errors are forecast to be comfortable, narrowing what helps most."""
    setting, first = model.setting, model

    def crowded_by(model: Model) -> float:
        share = setting.reach(model.region) / model.scale
        e, E = model.scaled_errors()
        return float(np.linalg.norm(crowding(tube / share[:, None], e, E * share), 8))

    # Narrowing an input costs less volume than narrowing a state.
    worth = np.where(np.arange(len(narrowest)) < setting.n, 1, 8)
    for _ in range(4 * len(narrowest)):
        now, reach = crowded_by(model), setting.reach(model.region)
        free = np.flatnonzero((0.8 * reach > narrowest) & (reach > 0.3 * model.scale))
        options = [model.narrowed(k, 0.8) for k in free.tolist()]
        gains = worth[free] * [1 - crowded_by(option) / now for option in options]
        if now < 0.9 * _COMFORTABLE or gains.max(initial=0) < 0.01:
            break
        model = options[gains.argmax()]
    if model is first:
        # The forecast cannot see the remainder shrink, so all that the model bends in is narrowed.
        return np.where(first.bends(), 0.7, 1) * model.scale
    return setting.reach(model.region)
