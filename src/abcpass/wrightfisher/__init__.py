"""Inference of ne and selection from allele counts over time."""

from typing import TYPE_CHECKING

from abcpass._lazy import lazy_exports

if TYPE_CHECKING:
    from abcpass.wrightfisher.checking import check
    from abcpass.wrightfisher.experiment import Experiment
    from abcpass.wrightfisher.formats import from_arrays, read
    from abcpass.wrightfisher.inference import infer
    from abcpass.wrightfisher.simulation import simulate

__all__ = ["Experiment", "check", "from_arrays", "infer", "read", "simulate"]

__getattr__ = lazy_exports(
    __name__,
    {
        "Experiment": "experiment",
        "check": "checking",
        "from_arrays": "formats",
        "infer": "inference",
        "read": "formats",
        "simulate": "simulation",
    },
)


def __dir__() -> list[str]:
    return __all__
