"""Simulation-based calibration of the default method under the default priors.

Coverage and ranks must be right within Monte Carlo error, with no allowance for harmless
faults. Haploids that are analysed as diploids must fail the same check.
"""

import sys

from abcpass import wrightfisher
from abcpass.results.calibration import LEVEL
from validation import designs, harness

DESIGN = {"ploidy": 2, "loci": 30, "generations": range(0, 41, 10), "depth": 100}


def main():
    parser = harness.parser(__doc__, datasets=200)
    parser.add_argument("--ess", type=int, default=150)
    parser.add_argument("--max-sweeps", type=int, default=250)
    arguments = parser.parse_args()
    right = wrightfisher.check(**DESIGN, **vars(arguments), chains=2, s=(), progress=True)
    harness.save_table(right.cases, "calibration")
    arguments.datasets = max(arguments.datasets // 10, 2)
    mistaken = designs.Design({"ploidy": 2}, ploidy=1)
    wrong = designs.calibration_of("calibration-wrong", mistaken, arguments)

    found = {"right model": right, "wrong ploidy": wrong}
    for name, calibration in found.items():
        print(f"\n{name}: {calibration.verdict}")
        harness.show(calibration.parameters)
    harness.plot_ranks(found, "calibration")
    p_values = right.parameters[["p_coverage", "p_ranks"]].to_numpy()
    holds = p_values.min() > LEVEL / p_values.size and not right.failures
    return harness.conclude(holds and not wrong.passed)


if __name__ == "__main__":
    sys.exit(main())
