"""The paper's Figures 3, S3 and 4 for both methods, on data from the second simulator.

Claims that do not hold are starred. The data may not hold the information that a claim needs, so
the exit status asks only that the default method's intervals do not cover too seldom.
"""

import sys

import pandas as pd

from abcpass.results.calibration import LEVEL
from abcpass.results.ranks import COVERAGE, coverage_test
from validation import harness
from validation.selection_study.claims import CLAIMS
from validation.selection_study.pictures import PICTURES
from validation.selection_study.runs import FIGURES, cases_for


def coverage(cases):
    groups = cases.groupby(["figure", "setting", "dataset"]).ngroup().to_numpy()
    _, p = coverage_test(cases["covered"].to_numpy(float), groups)
    figures = {"cases": len(cases), "coverage": cases["covered"].mean(), "p": p}
    return pd.Series(figures | {"converged": cases["converged"].mean()})


def main():
    parser = harness.parser(__doc__, datasets=25)
    parser.add_argument("--figures", nargs="+", choices=FIGURES, default=list(FIGURES))
    parser.add_argument("--paper-datasets", type=int, default=25, help="for the slow method")
    parser.add_argument("--paper-sweeps", type=int, default=3000, help="of its one chain")
    parser.add_argument("--reuse", action="store_true", help="keep the runs that are on disk")
    arguments = parser.parse_args()
    tables, columns = [], {}
    for figure in arguments.figures:
        cases = cases_for(figure, arguments)
        tables.append(cases.assign(figure=figure))
        harness.save_figure(PICTURES[figure](cases), f"selection-figure-{figure}")
        for method, own in cases.groupby("method"):
            for claim, value, least, most in CLAIMS[figure](own):
                mark = " " if least <= value <= most else "*"
                columns.setdefault("limits", {})[claim] = f"{least:g} to {most:g}"
                columns.setdefault(method, {})[claim] = f"{value:.3f}{mark}"
    harness.show(pd.DataFrame(columns))
    table = pd.concat(tables).groupby(["method", "parameter"]).apply(coverage, include_groups=False)
    harness.show(table)
    own = table.loc["default"]
    return harness.conclude(((own["coverage"] >= COVERAGE) | (own["p"] > LEVEL / len(own))).all())


if __name__ == "__main__":
    sys.exit(main())
