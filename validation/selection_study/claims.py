"""The paper's claims as figures. Each yields (claim, value, least, most) for one method's cases.

Limits are the paper's own where it gives numbers. "Well estimated" is taken as a median absolute
error within a tenth of the prior's range; for ne, which it calls highly accurate, a twentieth.
"""

import numpy as np

from validation.selection_study.runs import FIGURES, LOG_GRID, dfe_cdf, estimated_dfes


def _of(cases, parameter, panel=None):
    chosen = cases[cases["parameter"] == parameter]
    return chosen if panel is None else chosen[chosen["panel"] == panel]


def figure_3(cases):
    for truth, own in _of(cases, "log10_ne", "AB").groupby("truth"):
        yield f"3A: log10 ne {truth:g}, median |error|", own["error"].abs().median(), 0, 0.15
    s = _of(cases, "s", "AB")
    yield "3B: s, mean error", s["error"].mean(), -0.02, 0.02
    errors = s["error"].abs().groupby(s["setting"]).median().to_numpy()
    yield "3B: s, median |error| at the largest ne over the smallest", errors[-1] / errors[0], 0, 1
    yield "3C: shape, median |error|", _of(cases, "dfe_shape")["error"].abs().median(), 0, 0.12
    scale = _of(cases, "log10_dfe_scale")
    yield "3D: log10 scale, median |error|", scale["error"].abs().median(), 0, 0.2


def figure_s3(cases):
    for name, most in (("log10_ne", 0.03), ("log10_dfe_scale", 0.2), ("dfe_shape", 0.9)):
        medians = _of(cases, name).groupby("setting")["error"].median()
        yield f"S3: {name}, worst cell's median error", medians.abs().max(), 0, most
    gaps = []
    for index, own in cases.groupby("setting"):
        setting = FIGURES["S3"][index]
        true = dfe_cdf(10**LOG_GRID, setting.shape, setting.log10_scale)
        gaps.append(np.median(np.abs(estimated_dfes(own) - true).max(axis=1)))
    yield "S3: DFE, worst cell's median gap between distribution functions", max(gaps), 0, 0.15


def figure_4(cases):
    strong = {}
    for panel in ("drug", "control"):
        error = _of(cases, "log10_ne", panel)["error"].abs().median()
        yield f"4A: {panel}, log10 ne, median |error|", error, 0, 0.15
        strong[panel] = (_of(cases, "s", panel)["p_strong"] > 0.95).mean()
    drug, control = (_of(cases, "log10_dfe_scale", panel) for panel in ("drug", "control"))
    apart = drug["lower"].to_numpy()[:, None] > control["upper"].to_numpy()
    yield "4B: pairs of runs whose intervals of the scale are apart", apart.mean(), 0.5, 1
    # The paper's 8 of 42 and 3 of 86 loci, with their exact 95% binomial intervals.
    yield "4D: drug, share of loci with p_strong > 0.95", strong["drug"], 0.086, 0.341
    yield "4D: control, share of loci with p_strong > 0.95", strong["control"], 0.007, 0.099


CLAIMS = {"3": figure_3, "S3": figure_s3, "4": figure_4}
