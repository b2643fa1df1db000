"""Priors in a model file, such as "normal(mu, tau, shape=8)". They are parsed, never evaluated."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from abcpass.errors import InputError
from abcpass.model.frozen import Frozen
from abcpass.model.priors import IntegerUniform, LogUniform, Normal, Prior, Uniform

_KINDS: dict[str, Any] = {
    "uniform": Uniform,
    "loguniform": LogUniform,
    "normal": Normal,
    "integer": IntegerUniform,
}
_SCIPY = "scipy."
_HELP = (
    "write uniform(low, high), loguniform(low, high), normal(mean, sd), integer(low, high) or "
    "a SciPy distribution such as scipy.gamma(2, scale=3), with numbers or other parameters' names"
)


@dataclass(frozen=True)
class _Formula:
    """Among the arguments, text is the name of a hyperparameter."""

    text: str
    kind: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]

    def parents(self) -> Iterator[str]:
        values = (*self.arguments, *self.keywords.values())
        yield from dict.fromkeys(value for value in values if isinstance(value, str))

    @property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature([inspect.Parameter(name, kind) for name in self.parents()])

    def __repr__(self) -> str:
        return self.text

    def __call__(self, /, **parents: Any) -> Prior:
        def known(value: Any) -> Any:
            return parents[value] if isinstance(value, str) else value

        arguments = map(known, self.arguments)
        keywords = {key: known(value) for key, value in self.keywords.items()}
        try:
            if self.kind in _KINDS:
                return _KINDS[self.kind](*arguments, **keywords)
            shape = keywords.pop("shape", ())
            prior = Frozen(_scipy_family(self.kind)(*arguments, **keywords))
            prior.shape = np.broadcast_shapes(prior.shape, shape)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(f"these are not the arguments of {self.kind}") from None
        return prior


def _scipy_family(kind: str) -> Any:
    from scipy import stats

    family = getattr(stats, kind.removeprefix(_SCIPY), None) if kind.startswith(_SCIPY) else None
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(f"there is no distribution {kind}; {_HELP}")
    return family


def parse_formula(text: str) -> Any:
    """A prior or, where its arguments name other parameters, a function of these."""
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not isinstance(call, ast.Call):
            raise ValueError
        arguments = tuple(map(_argument, call.args))
        keywords = {str(keyword.arg): _argument(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError, OverflowError):
        raise InputError(_HELP) from None
    formula = _Formula(text, ast.unparse(call.func), arguments, keywords)
    if formula.kind not in _KINDS:
        _scipy_family(formula.kind)
    return formula if any(formula.parents()) else formula()


def _argument(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return node.id
    value = ast.literal_eval(node)
    if np.array(value).dtype.kind not in "iuf":
        raise ValueError
    return value
