"""A posterior from stored simulations alone: sequential neural posterior estimation.

Parameters are normal scores here, so their prior is standard normal. Each round draws them from a
normal design about the last estimate. All rounds' simulations are weighted to the latest design,
so none is wasted, and the design is then exchanged for the prior.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from abcpass.statistics.density import ConditionalDensity, Training
from abcpass.statistics.mixture import Mixture

# A design has the likelihood to this power: twice the posterior's sds, where the data decide them.
_POWER = 0.25
_STILL_LEARNING = 0.1
#: A simulation with less weight, as a share of the greatest, is left out.
NEGLIGIBLE = 1e-3


def design_about(mean: NDArray, covariance: NDArray, power: float = _POWER) -> Mixture:
    """The prior times a power of the normal likelihood that would give this posterior."""
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, 1e-14 * variances.max() + 1e-28)
    tempered = np.maximum(variances, 1 / (1 + power * np.maximum(1 / variances - 1, 0)))
    # Where the posterior is as wide as the prior and elsewhere, the design must follow it.
    centre = mean @ axes
    near = centre * np.minimum(power * tempered / variances, 1)
    reach = np.sqrt(tempered)
    centre = np.clip(near, centre - reach, centre + reach)
    return Mixture(np.zeros(1), (axes @ centre)[None], (axes / reach).T[None])


@dataclass(frozen=True)
class Simulations:
    """Those that succeeded, with the designs of all rounds and the number drawn from each."""

    points: NDArray
    summaries: NDArray
    designs: Mixture
    counts: NDArray
    #: Of the points, if it is not standard normal. It takes more parameters than have mixtures.
    prior: Mixture | None = None

    @classmethod
    def of(cls, design: Mixture, points: NDArray, summaries: NDArray) -> Simulations:
        """One round. A row of summaries that is not finite is a failure."""
        usable = np.isfinite(summaries).all(axis=1)
        return cls(points[usable], summaries[usable], design, np.array([max(len(points), 1)]))

    def __add__(self, later: Simulations) -> Simulations:
        points = np.concatenate([self.points, later.points])
        summaries = np.concatenate([self.summaries, later.summaries])
        counts = np.concatenate([self.counts, later.counts])
        means = np.concatenate([self.designs.means, later.designs.means])
        roots = np.concatenate([self.designs.roots, later.designs.roots])
        # A round that goes on keeps one entry.
        changes = np.diff(means, axis=0).any(axis=1) | np.diff(roots, axis=0).any(axis=(1, 2))
        firsts = np.flatnonzero(np.r_[True, changes])
        counts = np.add.reduceat(counts, firsts)
        designs = Mixture.of(np.log(counts), means[firsts], roots[firsts])
        return Simulations(points, summaries, designs, counts)

    def take(self, rows: NDArray) -> Simulations:
        """Chosen by chance or by their summaries, which leaves the designs as they are."""
        return replace(self, points=self.points[rows], summaries=self.summaries[rows])

    @property
    def drawn(self) -> int:
        return int(self.counts.sum())

    @property
    def design(self) -> Mixture:
        """The latest."""
        return Mixture(np.zeros(1), self.designs.means[-1:], self.designs.roots[-1:])

    def weights(self) -> NDArray:
        """The latest design over the mixture of all: the balance heuristic (Veach 1997)."""
        if len(self.counts) == 1:
            return np.ones(len(self.points))
        logs = self.design.logpdf(self.points) - self.designs.logpdf(self.points)
        return np.exp(logs - logs.max())


@dataclass(frozen=True)
class Emulator:
    """`density` is the posterior for any summaries, with `design` in place of the prior."""

    density: ConditionalDensity
    design: Mixture
    #: As in `Simulations`.
    prior: Mixture | None = None
    #: Other densities from the same simulations. Together they count as much as `density`.
    pooled: dict[str, ConditionalDensity] = field(default_factory=dict)

    @classmethod
    def fit(
        cls,
        stored: Simulations,
        observed: NDArray,
        training: Training,
        rng: np.random.Generator,
        held: int = 0,
    ) -> Emulator:
        """`held` is as in `ConditionalDensity.fit`."""
        weights = stored.weights()
        rows = (weights > NEGLIGIBLE) | (np.arange(len(weights)) < held)
        points, summaries = stored.points[rows], stored.summaries[rows]
        density = ConditionalDensity.fit(
            points, summaries, weights[rows], observed, training, rng, held=held
        )
        return cls(density, stored.design, stored.prior)

    def posterior(self, summaries: NDArray | None = None) -> Mixture:
        """Given the observation, or given each of these rows."""
        summaries = self.density.observed if summaries is None else summaries
        given = self.density.given(summaries)
        if others := [density.given(summaries) for density in self.pooled.values()]:
            given = Mixture.blend([given, *others], [len(others), *[1] * len(others)])
        if self.prior is None:
            return given.with_standard_prior(self.design)
        return self.prior.times_ratio(given, self.design)

    def next_design(self, is_wide: bool = False) -> Mixture:
        """A network that was still learning may have missed a mode, so its design is wider."""
        is_wide = is_wide or self.density.last_gain > _STILL_LEARNING
        return design_about(*self.posterior().moments(), _POWER / 3 if is_wide else _POWER)
