"""The posterior of the noise, by slice sampling (Neal 2003) on the priors' normal scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from abcpass import Prior
from abcpass.sampling.batches import Arrays
from abcpass.sampling.meter import Meter
from abcpass.wrightfisher.engines.competing.growth import Growth, Noise
from abcpass.wrightfisher.engines.lineages import Scale

NE_PRIOR = Scale(10, 1e9)
PRIORS: dict[str, Prior] = {
    "read_noise": Scale(1, 1000),
    "sample_noise": Scale(0.003, 3),
    "fitness_noise": Scale(1e-4, 1),
    "replicate_noise": Scale(1e-4, 0.5),
}

_FIRST = Noise(1e6, 2, 0.05, 0.005, 0.002)
# The noise is learned from so many types, among those with so many reads in a typical sample.
_MOST_TYPES, _LEAST_TYPES, _LEAST_READS, _MOST_WORK = 300, 20, 5, 2e7
_TURNS, _VAGUE, _WIDEST_TRADE = 2, 0.04, 12.0


@dataclass(frozen=True)
class NoiseModel:
    """One treatment's. `priors` has a number for what is not learned."""

    growth: Growth
    priors: dict[str, Prior | float]
    centre: NDArray
    root: NDArray

    @property
    def learned(self) -> dict[str, Prior]:
        return {name: own for name, own in self.priors.items() if isinstance(own, Prior)}

    def noise(self, values: NDArray) -> Noise:
        return Noise(**self.priors | dict(zip(self.learned, values, strict=True)))  # type: ignore[arg-type]

    def values(self, scores: NDArray) -> NDArray:
        pairs = zip(self.learned.values(), ndtr(np.clip(scores, -7, 7)), strict=True)
        return np.array([prior.ppf(share) for prior, share in pairs])

    def scores(self, values: NDArray) -> NDArray:
        shares = [prior.cdf(x) for prior, x in zip(self.learned.values(), values, strict=True)]
        return np.clip(ndtri(shares), -7, 7)

    def cost(self, scores: NDArray) -> float:
        """Minus the log posterior."""
        fit = self.growth.solve(self.noise(self.values(scores))).log_likelihood
        return scores @ scores / 2 - fit

    def at_mode(self) -> NoiseModel:
        """With Laplace's approximation, which is nowhere wider than the prior."""
        from scipy.optimize import approx_fprime, minimize

        options = {"eps": 1e-4, "ftol": 1e-7, "maxiter": 40}
        mode = minimize(self.cost, self.centre, method="L-BFGS-B", options=options).x
        curvature = approx_fprime(mode, lambda x: approx_fprime(x, self.cost, 0.01), 0.01)
        values, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        return replace(self, centre=mode, root=axes / np.sqrt(np.maximum(values, 1)))

    def step(self, scores: NDArray, rng: np.random.Generator) -> NDArray:
        """Along each of the approximation's axes, and then each parameter that it leaves vague.

        Those often have a long shelf on one side, where they no longer matter. If all are vague,
        the posterior is a bent ridge that no axis follows, and pairs trade their variance instead.
        """
        is_vague = np.linalg.norm(self.root, axis=1) > _VAGUE
        axes = [] if is_vague.all() else 5 * self.root.T
        cost = self.cost(scores)
        for line in (*axes, *(3 * np.eye(len(scores))[is_vague])):
            scores, cost = _slice(partial(_along, scores, line), self.cost, cost, rng)
        return self.scores(self.traded(self.values(scores), rng)) if is_vague.all() else scores

    def traded(self, values: NDArray, rng: np.random.Generator) -> NDArray:
        """For each two kinds of noise, the sum of their variances is split anew."""
        variances = values**self._powers
        cost = self._cost_of_variances(variances)
        for pair in combinations(range(len(values)), 2):
            path = partial(_split, variances, self._units, list(pair))
            variances, cost = _slice(path, self._cost_of_variances, cost, rng)
        return variances ** (1 / self._powers)

    @cached_property
    def _powers(self) -> NDArray:
        """Those of the parameters that are variances."""
        return np.array([{"ne": -1.0, "read_noise": 1.0}.get(name, 2.0) for name in self.learned])

    def _cost_of_variances(self, variances: NDArray) -> float:
        """Minus the log posterior of their logs, in which a trade keeps the volume."""
        values = variances ** (1 / self._powers)
        pairs = zip(self.learned.values(), values, strict=True)
        log = sum(prior.logpdf(x) + np.log(x) for prior, x in pairs)
        if log == -np.inf:
            return np.inf
        return -log - self.growth.solve(self.noise(values)).log_likelihood

    @cached_property
    def _units(self) -> NDArray:
        """The variances that the data take as alike: adding one to the mode's costs about 2."""
        mode = self.values(self.centre) ** self._powers
        units, most = mode / 100, self._cost_of_variances(mode) + 2
        for own in np.eye(len(mode)):
            while self._cost_of_variances(mode + units * own) < most:
                units *= 1 + own / 2
        return units


def _along(start: NDArray, line: NDArray, at: float) -> NDArray:
    return start + at * line


def _split(variances: NDArray, units: NDArray, pair: list[int], at: float) -> NDArray:
    """The pair keeps its sum in these units, and the log of its ratio changes."""
    parts, variances = (variances / units)[pair], variances.copy()
    moved = parts * [np.exp(_WIDEST_TRADE * at), 1]
    variances[pair] = moved / moved.sum() * parts.sum() * units[pair]
    return variances


def _slice(
    path: Callable[[float], NDArray],
    cost_of: Callable[[NDArray], float],
    cost: float,
    rng: np.random.Generator,
) -> tuple[NDArray, float]:
    """A point of a stretch of length 1 about `path(0)`, which has that `cost`, and its own cost."""
    most, ends = cost + rng.exponential(), rng.random() - np.array([1.0, 0.0])
    while True:
        point = path(at := rng.uniform(ends[0], ends[1]))
        if (cost := cost_of(point)) <= most or abs(at) < 1e-9:
            return point, cost
        ends[int(at > 0)] = at


def run_pilot(
    growth: Growth, ne: Prior | float, report: Callable[[str], object]
) -> tuple[Growth, NoiseModel]:
    """The fit of all types and the noise take turns."""
    priors: dict[str, Prior | float] = {"ne": ne, **PRIORS}
    if len(set(growth.samples.replicates[growth.samples.times > 0])) == 1:
        priors["replicate_noise"] = 0.0
    count, rows = sum(isinstance(own, Prior) for own in priors.values()), _informative(growth)
    model = NoiseModel(growth, priors, np.zeros(count), np.eye(count))
    scores = model.scores(np.array([getattr(_FIRST, name) for name in model.learned]))
    model = replace(model, centre=scores)
    for _ in range(_TURNS):
        report("warm-up, learning the noise")
        growth = growth.refitted(model.noise(model.values(model.centre)), 4)
        model = replace(model, growth=growth.take(rows)).at_mode()
    return growth.refitted(model.noise(model.values(model.centre)), 3), model


def _informative(growth: Growth) -> NDArray:
    """Types from the commonest down, evenly."""
    ranked = np.argsort(-growth.counts.sum(axis=1), kind="stable")
    common = ranked[np.median(growth.counts[ranked], axis=1) >= _LEAST_READS]
    ranked = common if len(common) >= _LEAST_TYPES else ranked[:_MOST_TYPES]
    count = int(np.clip(_MOST_WORK / len(growth.levels) ** 3, _LEAST_TYPES, _MOST_TYPES))
    return ranked[np.unique(np.linspace(0, len(ranked) - 1, count).astype(int))]


@dataclass(frozen=True)
class NoiseUpdate:
    """The state has a value of each learned parameter for each treatment."""

    models: list[NoiseModel]

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: prior for model in self.models for name, prior in model.learned.items()}

    def own(self, state: Arrays, place: int) -> NDArray:
        return np.array([state[name][place] for name in self.models[place].learned])

    def start(self, rng: np.random.Generator) -> Arrays:
        points = [m.centre + 2 * m.root @ rng.standard_normal(len(m.centre)) for m in self.models]
        return self._state(points, rng)

    def __call__(
        self, state: Arrays, rng: np.random.Generator, meter: Meter
    ) -> tuple[Arrays, Arrays]:
        points = [
            model.step(model.scores(self.own(state, place)), rng)
            for place, model in enumerate(self.models)
        ]
        return self._state(points, rng), {}

    def _state(self, points: list[NDArray], rng: np.random.Generator) -> Arrays:
        """What a treatment's data cannot show comes from the prior."""
        state = {k: np.array(v.ppf(rng.random(len(points)))) for k, v in self.priors.items()}
        for place, (model, scores) in enumerate(zip(self.models, points, strict=True)):
            for name, value in zip(model.learned, model.values(scores), strict=True):
                state[name][place] = value
        return state
