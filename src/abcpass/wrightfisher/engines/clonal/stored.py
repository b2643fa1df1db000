"""What the pilot learned, as the arrays of a checkpoint. The chains' draws refer to it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abcpass.sampling.batches import Arrays
from abcpass.sampling.runtime.state import section
from abcpass.wrightfisher.compiled.lineages import Arising, Moves
from abcpass.wrightfisher.engines.clonal.pilot import Flask, Treatment
from abcpass.wrightfisher.engines.clonal.tree import Lineages, Tree
from abcpass.wrightfisher.engines.clonal.unseen import Histories


def packed(treatments: list[Treatment]) -> Arrays:
    arrays = {}
    for number, treatment in enumerate(treatments):
        arrays[f"{number}/processes"] = treatment.processes
        for place, flask in enumerate(treatment.flasks):
            own = flask.moves._asdict() | vars(flask.tree) | {"gains": flask.histories.gains}
            own["noise"] = np.array([flask.lineages.cells, *flask.lineages.errors])
            own["copies"] = flask.lineages.copies
            own |= zip(Arising._fields, map(np.array, zip(*flask.priors, strict=True)), strict=True)
            arrays |= {f"{number}/{place}/{name}": values for name, values in own.items()}
    return arrays


def unpacked(arrays: Arrays, populations: list[list[Lineages]]) -> list[Treatment]:
    """As many treatments as are stored."""
    treatments = []
    for number, of_treatment in enumerate(populations):
        if not (shared := section(arrays, str(number))):
            break
        flasks = []
        for place, lineages in enumerate(of_treatment):
            own = section(shared, str(place))
            cells, low, high = own["noise"].tolist()
            fields = (own[n] if own[n].ndim > 1 else own[n].tolist() for n in Arising._fields)
            flasks.append(
                Flask(
                    replace(lineages, cells=cells, copies=own["copies"], errors=(low, high)),
                    Histories(own["histories"], own["gains"]),
                    Moves(*(own[name] for name in Moves._fields)),
                    Tree(own["lines"], own["parent"], own["history"]),
                    list(map(Arising, *fields)),
                )
            )
        treatments.append(Treatment(flasks, shared["processes"]))
    return treatments
