"""The report of `certcbf fit`."""

import json
from collections.abc import Iterable

import numpy as np

from certcbf.data.exclusions import spelled
from certcbf.identify.fitted import Fitted
from certcbf.identify.outliers import Stretch
from certcbf.identify.prospects import obstacle, reach_of_data
from certcbf.identify.sections import aligned, as_text, wrapped

# Leaving rows out is suggested only if it shrinks some state's disturbance to this share.
_GAIN = 0.75


def report(fitted: Fitted) -> str:
    sections = {
        "Data": wrapped(_data(fitted)),
        "Model": wrapped(fitted.description),
        "Disturbance, an ESTIMATE": _disturbance(fitted),
        "Worst rows": _worst_rows(fitted),
        "Where the data do not reach": wrapped(
            reach_of_data(fitted.problem, fitted.evidence.samples)
        ),
        "Prospects": wrapped(_prospects(fitted)),
    }
    return as_text(sections)


def rows_of(stretch: Stretch) -> str:
    """Such as `row 2`, or `rows 900-950`."""
    first, last = stretch.first, stretch.last
    return f"row {first}" if first == last else f"rows {first}-{last}"


def _data(fitted: Fitted) -> list[str]:
    used, recorded = fitted.evidence, fitted.problem.evidence
    assert recorded is not None
    counts = f"Fitted {len(used):,} transitions; {used.excluded:,} excluded"
    if outside := len(recorded) - len(used):
        counts += f"; {outside:,} left out, as they start outside [state] or [input]"
    return [*fitted.problem.notes, f"{counts}."]


def _disturbance(fitted: Fitted) -> list[str]:
    sizes, count = np.abs(fitted.residuals), len(fitted.evidence)
    columns = np.median(sizes, axis=0), sizes.max(axis=0), np.asarray(fitted.problem.disturbance)
    rows = [["", "median residual", "largest", "disturbance"]]
    rows += [[name, *_figures(row)] for name, *row in zip(fitted.problem.state_names, *columns)]
    added = f", plus the stated [{', '.join(_figures(fitted.margin.stated))}]" * bool(
        fitted.margin.stated.any()
    )
    held_out = (
        f"Held out in blocks of time, {fitted.surprises:,} of {count:,} transitions fell outside "
        "the bound that the others gave."
    )
    rule = f"It is {fitted.margin.factor:g} times the largest residual{added}."
    if fitted.margin.replaces:
        rule += (
            " It replaces the problem's estimated disturbance, and any stated one that was added "
            "to that. To keep a stated one, fit the problem that states it."
        )
    return aligned(rows) + wrapped([f"{rule} {held_out}"])


def _worst_rows(fitted: Fitted) -> list[str]:
    if not fitted.stretches:
        return []
    files, names = fitted.evidence.files, fitted.problem.state_names
    rows = [["", "residual", "disturbance without these rows and those above"]]
    for stretch in fitted.stretches:
        residual = fitted.residuals[stretch.index, stretch.state]
        rows.append(
            [
                f"{files[stretch.file]}, " * (len(files) > 1) + rows_of(stretch),
                f"{residual:+.3g} in {names[stretch.state]}",
                f"[{', '.join(_figures(fitted.margin.disturbance(stretch.largest)))}]",
            ]
        )
    if not (worth := _worth_leaving_out(fitted)):
        return [*aligned(rows), "Leaving these out would gain little."]
    before, after = (
        np.asarray(fitted.problem.disturbance),
        fitted.margin.disturbance(worth[-1].largest),
    )
    gains = ", ".join(
        f"of {name} from {old:g} to {new:g}"
        for name, old, new in zip(names, before, after)
        if new < _GAIN * old
    )
    which = rows_of(worth[0]) if len(worth) == 1 else f"the first {len(worth)}"
    advice = (
        f"Leaving out {which} would cut the disturbance {gains}. Do so only if you know that the "
        "plant cannot do the same in use. Under [data], beside any rows excluded already:"
    )
    return [*aligned(rows), *wrapped([advice]), f"  exclude = {_setting(worth, files)}"]


def _worth_leaving_out(fitted: Fitted) -> list[Stretch]:
    """Up to the last stretch after which the disturbance is much less than it was."""
    count, bound = 0, np.asarray(fitted.problem.disturbance)
    for k, stretch in enumerate(fitted.stretches, 1):
        without = fitted.margin.disturbance(stretch.largest)
        if (without < _GAIN * bound).any():
            count, bound = k, without
    return fitted.stretches[:count]


def _setting(stretches: list[Stretch], files: tuple[str, ...]) -> str:
    by_file: dict[int, list[str]] = {}
    for stretch in sorted(stretches, key=lambda stretch: (stretch.file, stretch.first)):
        by_file.setdefault(stretch.file, []).append(spelled(stretch.first, stretch.last))
    lists = {file: f"[{', '.join(rows)}]" for file, rows in by_file.items()}
    if len(files) == 1:
        return lists[0]
    entries = (f"{json.dumps(files[k], ensure_ascii=False)} = {rows}" for k, rows in lists.items())
    return f"{{ {', '.join(entries)} }}"


def _prospects(fitted: Fitted) -> list[str]:
    problem, typical = fitted.problem, np.median(np.abs(fitted.residuals), axis=0)
    if (reason := obstacle(problem, np.asarray(problem.disturbance), typical)) is None:
        return []
    worth = _worth_leaving_out(fitted)
    if worth and obstacle(problem, fitted.margin.disturbance(worth[-1].largest), typical) is None:
        return [reason, "That would not be so without the worst rows, above."]
    return [
        reason,
        "Leaving out the worst rows would not cure that. If they are knocks, record without them. "
        "If the residuals are a sensor's noise, measure more precisely, or hold each input for "
        "several steps and set `stride`. If they follow a pattern, the model lacks a state or a "
        "delay: see `lag` under [data]. --plot shows which.",
    ]


def _figures(values: Iterable[float]) -> list[str]:
    return [f"{value:.3g}" for value in values]
