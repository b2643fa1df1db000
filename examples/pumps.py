"""A hierarchical model: the failure rates of 40 pumps, which ran for different times.

Each pump has its own rate, and the rates' logarithms are normal. The data are simulated.
"""

import numpy as np

import abcpass

PUMPS = 40
data_rng = np.random.default_rng(7)
years = data_rng.uniform(2, 10, PUMPS)
observed = data_rng.poisson(years * np.exp(data_rng.normal(0.5, 0.8, PUMPS)))


def simulate(params, rng):
    """A row for each pump that is asked for: its number of failures."""
    return rng.poisson(years[params["pump"]] * np.exp(params["log_rate"]))


model = abcpass.Model(
    priors={
        "mean": abcpass.Uniform(-3, 3),
        "sd": abcpass.Uniform(0.1, 3),
        "log_rate": lambda mean, sd: abcpass.Normal(mean, sd),
    },
    simulate=simulate,
    batched=True,
    plate=abcpass.Plate("pump", PUMPS, ["log_rate"]),
)

if __name__ == "__main__":
    result = abcpass.sample(model, observed, seed=1)
    print(result.parameters.to_string())
    print(result.units.head().to_string())
