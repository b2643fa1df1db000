"""What the engines of clones and of competing types share: their options and their tables."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from abcpass import LogUniform, Prior, Result
from abcpass.formats.experiment import Experiment
from abcpass.sampling.batches import Arrays
from abcpass.sampling.output.result import as_dataset
from abcpass.sampling.runtime.checkpoint import digest
from abcpass.wrightfisher.engines.interface import Engine, Obstacle
from abcpass.wrightfisher.model.assumptions import assume
from abcpass.wrightfisher.model.groups import make_groups
from abcpass.wrightfisher.stored import identity_of, options_of
from abcpass.wrightfisher.study import Study, flag

if TYPE_CHECKING:
    import xarray as xr

ENDS = ("mean", "lower", "upper")
# Changes of size matter only through ne, but a check of the design simulates them.
_TAKEN = ("ploidy", "bottleneck", "sizes", "reference", "ne", "ne_prior")


class Scale(LogUniform):
    """For a size or a noise that the data often bound on one side only."""

    real_bounds = True


class LineageEngine(Engine):
    """Each treatment has its own parameters, and the result has the table of lineages."""

    tests_proposals = False
    most_sweeps = 3000
    #: That check expects independent loci that drift, and would blame samples for the sweeps.
    sample_checks = None
    #: The options that it takes, beside those that both engines do. The first chooses it.
    taken: ClassVar[tuple[str, ...]]

    @classmethod
    def unsupported(cls, study: Study, experiment: Experiment) -> list[Obstacle]:  # type: ignore[override]
        return [
            Obstacle(f"{flag(name)} does not apply with {flag(cls.taken[0])}", {name: None})
            for name in study.stated()
            if name not in (*_TAKEN, *cls.taken)
        ]

    def _assume(self, study: Study, ne_prior: Prior, **defaults: Any) -> None:
        data, self._stated = self.experiment, study
        names = make_groups(data, None, study.reference).names
        #: Each one's samples, with the reference first. Without groups there is one, named "".
        self._treatments = {"": np.arange(len(data.generations))}
        if data.groups is not None:
            self._treatments = {name: np.flatnonzero(data.groups == name) for name in names}
        defaults |= {} if study.stated("ne") else {"ne_prior": ne_prior}
        assumed = assume(Study(**defaults | study.stated()))
        unused: Any = dict.fromkeys(("s_prior", "start_prior", "min_times"))
        unused["reference"] = names[0] if len(self._treatments) > 1 else None
        self.assumptions = replace(assumed, study=replace(assumed.study, **unused))

    def _identity(self) -> dict[str, Any]:
        """What a checkpoint must agree with."""
        data = self.experiment
        options = options_of(self.assumptions) | {"stated": sorted(self._stated.stated())}
        optional = (values for values in (data.groups, data.pool_sizes) if values is not None)
        reads = data.loci, data.replicates, data.generations, data.counts, data.depths
        fingerprint = digest(*reads, self.reasons, *optional)
        return {"data": fingerprint, "model options": identity_of(options, None)}

    def _by_treatment(self, sampled: Result) -> Result:
        """The parameters with a value for each treatment get their names, or lose that axis."""
        names, groups = np.array(list(self._treatments), object), dict(sampled.groups)
        for group in ("posterior", "prior"):
            draws = groups[group]
            for name in [name for name in draws if f"{name}_dim_0" in draws.dims]:
                own = ("chain", "draw", "group"), draws[name].values
                draws = draws.drop_dims(f"{name}_dim_0").assign({name: own})
            draws = draws.assign_coords(group=names)
            groups[group] = draws if len(names) > 1 else draws.squeeze("group", drop=True)
        return Result(groups, sampled.info)

    def _as_groups(
        self, lineages: Arrays, columns: NDArray, fitness: Arrays, shares: NDArray
    ) -> dict[str, xr.Dataset]:
        """The result's "lineages", "fitness" and "shares".

        `fitness` is for those `columns` of the experiment. `shares` are the fitted ones and the
        observed ones, by (lineage, column).
        """
        import xarray as xr

        data = self.experiment
        samples = {"replicate": data.replicates[columns], "generation": data.generations[columns]}
        fitness = (
            samples | fitness | ({} if data.groups is None else {"group": data.groups[columns]})
        )
        groups = {
            name: as_dataset({"row": np.arange(len(table["replicate"]))} | table, "row")
            for name, table in (("lineages", lineages), ("fitness", fitness))
        }
        fitted, observed = ((("row", "column"), own) for own in shares)
        return groups | {"shares": xr.Dataset({"fitted": fitted, "observed": observed})}
