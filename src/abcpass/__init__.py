"""Likelihood-free Bayesian inference with parameter-specific statistics."""

from typing import TYPE_CHECKING

from abcpass._lazy import lazy_exports
from abcpass.errors import AbcpassError, AbcpassWarning

if TYPE_CHECKING:
    from abcpass import report, wrightfisher
    from abcpass.model.estimator import Estimator
    from abcpass.model.model import Model, Plate
    from abcpass.model.priors import IntegerUniform, LogUniform, Normal, Prior, Uniform
    from abcpass.results.result import Result, load
    from abcpass.sampling.check import check
    from abcpass.sampling.sample import sample

__all__ = [
    "AbcpassError",
    "AbcpassWarning",
    "Estimator",
    "IntegerUniform",
    "LogUniform",
    "Model",
    "Normal",
    "Plate",
    "Prior",
    "Result",
    "Uniform",
    "check",
    "load",
    "report",
    "sample",
    "wrightfisher",
]

__getattr__ = lazy_exports(
    __name__,
    {
        **dict.fromkeys(("Model", "Plate"), "model.model"),
        **dict.fromkeys(
            ("IntegerUniform", "LogUniform", "Normal", "Prior", "Uniform"), "model.priors"
        ),
        **dict.fromkeys(("Result", "load"), "results.result"),
        "Estimator": "model.estimator",
        "check": "sampling.check",
        "report": "report",
        "sample": "sampling.sample",
        "wrightfisher": "wrightfisher",
    },
)


def __dir__() -> list[str]:
    return __all__
