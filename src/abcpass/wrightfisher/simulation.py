"""`simulate`: an experiment with a known truth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abcpass.errors import InputError
from abcpass.model.priors import Prior, Uniform, inner_quantile
from abcpass.sampling.options import check_whole
from abcpass.sampling.runtime.resources import require_memory
from abcpass.wrightfisher.experiment import MAX_DEPTH, MAX_GENERATIONS, Experiment
from abcpass.wrightfisher.model.design import make_design
from abcpass.wrightfisher.model.filters import Filter
from abcpass.wrightfisher.model.population import Population
from abcpass.wrightfisher.model.priors import Given, checked, dominance_prior, size_prior
from abcpass.wrightfisher.model.trajectories import Trajectories

if TYPE_CHECKING:
    import pandas as pd

# A Beta distribution this concentrated is a point, as far as float32 can tell.
_CERTAIN = 1e14


def simulate(
    *,
    ploidy: int,
    ne: float,
    loci: int,
    generations: Sequence[int],
    depth: int,
    replicates: int = 1,
    s: Given | ArrayLike = "uniform(-0.1,0.1)",
    selected: float = 1.0,
    start_freq: Given | ArrayLike = "uniform(0.05,0.95)",
    dominance: Given = None,
    pool_size: int | None = None,
    error_rate: float = 0.0,
    mutation_rate: float = 0.0,
    bottleneck: Sequence[float] | None = None,
    sizes: Mapping[int, float] | None = None,
    seed: int | None = None,
) -> tuple[Experiment, pd.DataFrame]:
    """Simulate read counts. Returns the experiment and a table of each locus's truth.

    `s` and `start_freq` are each a number, a prior to draw from, or a value for every locus.
    A share `selected` of the loci, chosen at random, get their s; the others are neutral.
    """
    import pandas as pd

    for name, value in (("loci", loci), ("depth", depth), ("replicates", replicates)):
        check_whole(name, value, 1)
    check_whole("seed", seed, 0)
    times = _times(generations)
    if depth > MAX_DEPTH:
        raise InputError(f"the depth is at most {MAX_DEPTH:,}, not {depth:,}")
    if not 0 <= selected <= 1:
        raise InputError(f"the share of selected loci lies from 0 to 1, not {selected}")
    if ploidy == 1 and dominance_prior(dominance) != 0.5:
        raise InputError("dominance needs ploidy 2")
    require_memory(24 * loci * replicates * len(times), "Simulate fewer loci at a time.")
    population = Population(
        ploidy=ploidy,
        pool_size=pool_size,
        error_rate=error_rate,
        mutation_rate=mutation_rate,
        bottleneck=bottleneck,
        sizes=sizes,
    )
    rng = np.random.default_rng(seed)
    truth = {
        "s": _values(s, "s", -1, 100, loci, rng) * (rng.permutation(loci) < round(selected * loci)),
        "h": _values(dominance_prior(dominance), "the dominance", -10, 10, loci, rng),
        "start_freq": _values(start_freq, "the starting frequency", 0, 1, loci, rng),
        "ne": np.full(loci, size_prior(ne, None)),
    }
    truth["s"] += 0.0  # No "-0" in the table.
    shape = (loci, replicates * len(times))
    layout = Experiment(
        loci=np.arange(1, loci + 1).astype(str).astype(object),
        replicates=np.repeat(np.arange(1, replicates + 1), len(times)).astype(str).astype(object),
        generations=np.tile(times, replicates),
        counts=np.zeros(shape, np.int32),
        depths=np.full(shape, depth, np.int32),
        source="simulated data",
    )
    experiment = simulate_like(layout, population, truth, rng)
    table = pd.DataFrame(truth, pd.Index(layout.loci, name="locus"))
    return experiment, table.drop(columns=["h"] if ploidy == 1 else [])


def simulate_like(
    layout: Experiment,
    population: Population,
    truth: Mapping[str, NDArray],
    rng: np.random.Generator,
) -> Experiment:
    """New counts for an experiment's samples and depths, from each locus's true parameters.

    Every replicate has the frequency `truth["start_freq"]` at the time of its first sample.
    """
    # The kernel keeps a trajectory's first sample as given, so a spare one goes before each.
    firsts = layout.replicate_bounds()[:-1]
    columns = np.insert(np.arange(len(layout.generations)), firsts, firsts)
    spare = firsts + np.arange(len(firsts))
    depths = layout.depths[:, columns]
    depths[:, spare] = 1
    padded = replace(
        layout,
        replicates=layout.replicates[columns],
        generations=layout.generations[columns],
        counts=np.zeros_like(depths),
        depths=depths,
        pool_sizes=None if layout.pool_sizes is None else layout.pool_sizes[columns],
    )
    design = make_design(padded, population, Filter(min_freq=0), truth["ne"].max())
    p = truth["start_freq"][:, None, None]
    design.start_shapes[:] = np.maximum(_CERTAIN * np.concatenate([p, 1 - p], axis=2), 1)
    source = Trajectories(design, population, Filter())
    counts = source.simulate({"locus": np.arange(len(layout.loci)), **truth}, rng)
    counts = np.delete(counts, spare, axis=1).astype(np.int32, order="C")
    counts[:, firsts] = counts[:, firsts[design.founders]]
    return replace(layout, counts=counts, excluded=None)


def _times(generations: Sequence[int]) -> NDArray[np.int64]:
    times = np.asarray(generations)
    if times.ndim != 1 or len(times) < 2 or (times % 1).any() or (np.diff(times) <= 0).any():
        raise InputError(f"the generations are two or more rising whole numbers, not {generations}")
    if np.ptp(times) > MAX_GENERATIONS:
        raise InputError(f"the generations span at most {MAX_GENERATIONS:,}")
    return times.astype(np.int64)


def _values(
    given: Any, what: str, low: float, high: float, loci: int, rng: np.random.Generator
) -> NDArray:
    if np.ndim(given):
        values = np.asarray(given, float)
        if values.shape != (loci,) or not ((low <= values) & (values <= high)).all():
            raise InputError(f"{what} needs {loci} values from {low} to {high}")
        return values
    prior = checked(given, Uniform(low, high), what, low, high, 1e-6)
    if isinstance(prior, Prior):
        return np.clip(inner_quantile(prior, rng.random(loci)), low, high)
    return np.full(loci, prior)
