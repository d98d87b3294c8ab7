"""The arrays of a file, found under the importer's names and put into its shapes."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.data.arrays import Variables, read_arrays
from certcbf.errors import InputError, did_you_mean
from certcbf.files import PathLike

FIELDS = (
    *("vertices", "simplices", "W", "successors", "L", "lipschitz_in", "inputs", "policy"),
    *("state_lower", "state_upper", "input_lower", "input_upper", "noise", "disturbance"),
    *("b", "c", "gamma", "epsilon", "rho"),
)

# None stands for a length that is not yet known.
Shape = tuple[int | None, ...]


class Source:
    """`names` maps fields to the file's variables, and `values` gives fields as text instead.

    `notes` collects all that the user should know of how the arrays were read.
    """

    def __init__(self, path: PathLike, names: Mapping[str, str], values: Mapping[str, str]) -> None:
        for field in (*names, *values):
            if field not in FIELDS:
                hint = did_you_mean(field, FIELDS) or f"; the fields are {', '.join(FIELDS)}"
                raise InputError(f"there is no field {field!r}{hint}")
            if field in names and field in values:
                raise InputError(f"{field} is given by both --name and --set")
        self._path = path
        self._variables = read_arrays(path)
        found = {field: self._find(field, names) for field in FIELDS if field not in values}
        self._names = {field: name for field, name in found.items() if name is not None}
        self._arrays: Variables = {f: self._variables[name] for f, name in self._names.items()}
        self._arrays |= {field: _parse(field, text) for field, text in values.items()}
        unused = [name for name in self._variables if name not in self._names.values()]
        self.notes = [f"not used: {', '.join(map(ascii, unused))}"] if unused else []

    def has(self, field: str) -> bool:
        """MATLAB's `[]` counts as absent."""
        return field in self._arrays and self._arrays[field].size > 0

    def word(self, field: str) -> str:
        first = self._array(field).flat[0]
        return first.decode("latin-1") if isinstance(first, bytes) else str(first)

    def numbers(self, field: str, *shapes: Shape, gaps: bool = False) -> Floats:
        """The field in the first of `shapes` that fits; with `gaps`, it may hold NaN."""
        array = self._array(field)
        if array.dtype.kind not in "iuf":
            raise InputError(f"{self._label(field)} must hold real numbers, not {array.dtype}")
        numbers = array.astype(float)
        if (bad := np.argwhere(np.isinf(numbers) if gaps else ~np.isfinite(numbers))).shape[0]:
            place = f" at {bad[0].tolist()}, counting from 0" if numbers.ndim else ""
            raise InputError(f"{self._label(field)} is {numbers[tuple(bad[0])]}{place}")
        if array.dtype.kind != "f" and np.abs(numbers).max() >= 2**53:
            raise InputError(f"{self._label(field)} has an integer too large to copy exactly")
        return self._arrange(field, numbers, shapes)

    def indices(self, field: str, *shapes: Shape) -> Indices:
        numbers = self.numbers(field, *shapes)
        if (bad := numbers[(numbers != np.round(numbers)) | (np.abs(numbers) > 2**53)]).size:
            raise InputError(f"{self._label(field)} must hold indices, but has {bad[0]}")
        return numbers.astype(np.intp)

    def _find(self, field: str, names: Mapping[str, str]) -> str | None:
        """A variable of that name, or the one field of a struct that has it."""
        name = names.get(field, field)
        inner = [other for other in self._variables if other.endswith(f".{name}")]
        matches = [name] if name in self._variables else inner
        if field not in names:
            matches = [match for match in matches if match not in names.values()]
        if len(matches) > 1:
            options = " or ".join(map(ascii, matches))
            raise InputError(f"{field} could be {options}: choose with --name {field}=VARIABLE")
        if field in names and not matches:
            raise InputError(f"{self._path} has no array {name!r}. {self._contents()}")
        return matches[0] if matches else None

    def _array(self, field: str) -> Floats:
        if not self.has(field):
            raise InputError(
                f"{self._path} has no {field}: point to it with --name {field}=VARIABLE, "
                f"or give it with --set {field}=VALUE. {self._contents()}"
            )
        return self._arrays[field]

    def _arrange(self, field: str, array: Floats, shapes: tuple[Shape, ...]) -> Floats:
        """Axes are reordered only where the given order cannot be right and just one other can."""
        for shape in shapes:
            if (fitted := _fit(array, shape)) is not None:
                return fitted
        long = array.squeeze()
        turned = [
            fitted
            for shape in shapes
            for order in permutations(range(long.ndim) if long.ndim <= 3 else ())
            if len(order) == long.ndim
            and (fitted := _fit(long.transpose(order), shape)) is not None
        ]
        if len(turned) != 1:
            wanted = " or ".join(map(_spell, shapes))
            raise InputError(f"{self._label(field)} is {_spell(array.shape)}, but must be {wanted}")
        self.notes.append(f"read {field}, {_spell(array.shape)}, as {_spell(turned[0].shape)}")
        return turned[0]

    def _label(self, field: str) -> str:
        name = self._names.get(field, field)
        return field if name == field else f"{field} ({name!a})"

    def _contents(self) -> str:
        listed = (f"{name!a} ({_spell(value.shape)})" for name, value in self._variables.items())
        return f"Its arrays: {', '.join(listed) or 'none'}"


def _fit(array: Floats, shape: Shape) -> Floats | None:
    """The array in this shape, if that takes only adding or removing axes of length 1."""
    try:
        fitted = array.reshape([-1 if length is None else length for length in shape])
    except ValueError:
        return None
    return fitted if fitted.squeeze().shape == array.squeeze().shape else None


def _spell(shape: Shape) -> str:
    return " x ".join("any" if length is None else str(length) for length in shape) or "one number"


def _parse(field: str, text: str) -> Floats:
    if field == "lipschitz_in":
        return np.array(text)
    try:
        return np.array([float(word) for word in text.strip("[] ").split(",")])
    except ValueError:
        raise InputError(f"--set {field}: {text!r} is not a number, or a list of them") from None
