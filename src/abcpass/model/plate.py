"""A model's independent units."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abcpass.errors import InputError


class Plate:
    """Units, such as loci or groups, that are independent given the other parameters.

    The simulator then makes one unit's statistics, and all units are updated at once.

    Parameters
    ----------
    name : str
        What a unit is called. The simulator finds the unit's index, from 0, in ``params[name]``.
        A prior that is a function with an argument of this name gets an array of such indices,
        and returns a prior whose first axis is the unit.
    units : int or array_like
        The number of units, or a different label for each.
    parameters : sequence of str, optional
        The parameters of which each unit has its own value: a number or, if the prior has a
        shape, a vector.

    Examples
    --------
    >>> plate = Plate("school", ["north", "south"], ["effect"])
    >>> len(plate)
    2
    """

    def __init__(self, name: str, units: ArrayLike, parameters: Sequence[str] = ()):
        self.name = name
        self.labels = np.arange(units) if isinstance(units, int | np.integer) else np.asarray(units)
        self.parameters = as_names(parameters)
        if self.labels.ndim != 1 or not len(self.labels):
            raise InputError(f"the plate {name!r} needs at least one unit")
        if len(set(self.labels.tolist())) < len(self.labels):
            raise InputError(f"the units of the plate {name!r} need different labels")

    @property
    def stored_labels(self) -> NDArray:
        """As a result can hold them: numbers, times or text."""
        if self.labels.dtype.kind in "iufMU":
            return self.labels
        if all(type(label) is date for label in self.labels):
            return self.labels.astype("datetime64[s]")
        return np.array([str(label) for label in self.labels], object)

    def __len__(self) -> int:
        return len(self.labels)


def as_names(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)
