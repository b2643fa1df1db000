"""The study's three figures, with a row for each method."""

import numpy as np

from validation import harness
from validation.selection_study.runs import FIGURES, LOG_GRID, METHODS, dfe_cdf, estimated_dfes

_COLOURS = {"drug": "#E69F00", "control": "#666666"}
_GLOBALS = ("log10_ne", "dfe_shape", "log10_dfe_scale")


def _rows(cases, columns, title):
    figure, grid = harness.new_figure(len(METHODS), columns, height=3.1)
    figure.suptitle(title)
    for method, row in zip(METHODS, grid, strict=True):
        row[0].annotate(
            f"{method} method", (-0.3, 0.5), xycoords="axes fraction", rotation=90, va="center"
        ).set_weight("bold")
    for column in grid.T:
        column[1].sharex(column[0])
        column[1].sharey(column[0])
    methods = (cases[cases["method"] == method] for method in METHODS)
    return figure, zip(methods, grid, strict=True)


def figure_3(cases):
    figure, rows = _rows(cases, 4, "Figure 3: posterior medians against the truth (simulated)")
    panels = (("AB", "log10_ne"), ("AB", "s"), ("C", "dfe_shape"), ("D", "log10_dfe_scale"))
    for own, row in rows:
        for axes, (panel, name) in zip(row, panels, strict=True):
            chosen = own[(own["panel"] == panel) & (own["parameter"] == name)]
            if name == "s":
                ne = np.log10([FIGURES["3"][index].ne for index in chosen["setting"]])
                dots = axes.scatter(chosen["truth"], chosen["median"], 3, ne, cmap="viridis")
                figure.colorbar(dots, label="log10_ne")
            else:
                axes.plot(chosen["truth"], chosen["median"], "o", color="#0072B2", alpha=0.5)
            ends = chosen["truth"].min(), chosen["truth"].max()
            axes.plot(ends, ends, "k--", linewidth=1)
            axes.set(xlabel=f"true {name}", ylabel="estimate")
    return figure


def _plot_dfes(axes, cases, setting, colour):
    axes.plot(LOG_GRID, estimated_dfes(cases).T, color=colour, linewidth=0.8, alpha=0.7)
    axes.plot(LOG_GRID, dfe_cdf(10**LOG_GRID, setting.shape, setting.log10_scale), "k--")
    axes.set(xlabel="log10 s", ylabel="share of loci below (dashed: true)")


def figure_s3(cases):
    figure, rows = _rows(cases, 4, "Figure S3: ne and the DFE, estimated jointly (simulated)")
    settings = FIGURES["S3"]
    shapes = sorted({setting.shape for setting in settings})
    scales = sorted({setting.log10_scale for setting in settings})
    for own, row in rows:
        for axes, name, reach in zip(row, _GLOBALS, (0.6, 1, 0.6), strict=False):
            errors = own[own["parameter"] == name].groupby("setting")["error"].median()
            errors = errors.to_numpy().reshape(len(shapes), len(scales))
            axes.imshow(errors, "RdBu_r", vmin=-reach, vmax=reach, origin="lower", aspect="auto")
            for (y, x), error in np.ndenumerate(errors):
                colour = "white" if abs(error) > 0.6 * reach else "black"
                axes.text(x, y, f"{error:+.2f}", ha="center", va="center", color=colour)
            axes.set_xticks(range(len(scales)), scales)
            axes.set_yticks(range(len(shapes)), shapes)
            axes.set(xlabel="true log10_dfe_scale", ylabel="true dfe_shape")
            axes.set_title(f"median error of {name}", fontsize=10)
        for index, colour in ((0, "#0072B2"), (len(settings) - 1, "#D55E00")):
            _plot_dfes(row[3], own[own["setting"] == index], settings[index], colour)
        row[3].set_title("two opposite corners", fontsize=10)
    return figure


def figure_4(cases):
    title = "Figure 4 on SIMULATED data, drawn at the paper's estimates; not the influenza genome"
    figure, rows = _rows(cases, 4, title)
    for own, (size, joint, dfe, loci) in rows:
        for index, setting in enumerate(FIGURES["4"]):
            runs, colour = own[own["setting"] == index], _COLOURS[setting.panel]
            ne, shape, scale, s = (runs[runs["parameter"] == name] for name in (*_GLOBALS, "s"))
            places = ne["dataset"] + 1 + 0.25 * index
            size.vlines(places, ne["lower"], ne["upper"], colour, label=setting.panel)
            size.plot(places, ne["median"], "o", color=colour)
            size.axhline(np.log10(setting.ne), color=colour, linestyle="--", linewidth=1)
            joint.hlines(shape["median"], scale["lower"], scale["upper"], colour)
            joint.plot(scale["median"], shape["median"], "o", color=colour)
            joint.plot(setting.log10_scale, setting.shape, "k*", markersize=12)
            _plot_dfes(dfe, runs, setting, colour)

            first = s[s["dataset"] == ne["dataset"].iloc[0]]
            strength = first["median"] * 10 ** ne["median"].iloc[0]
            faces = np.where(first["p_strong"] > 0.95, colour, "none")
            loci.scatter(np.linspace(0, 1, len(first)), strength, 18, faces, edgecolors=colour)
        size.set(xlabel="data set", ylabel="log10_ne, 95% (dashed: true)", xticks=[])
        size.legend(fontsize=8)
        joint.set(xlabel="log10_dfe_scale, 95% (star: true)", ylabel="dfe_shape")
        loci.axhline(10, color="black", linestyle="--", linewidth=1)
        loci.set(xlabel="loci of the first data set", ylabel="ne·s (filled: strong)")
        loci.set(yscale="log", xticks=[])
    return figure


PICTURES = {"3": figure_3, "S3": figure_s3, "4": figure_4}
