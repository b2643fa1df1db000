"""The mean and the variance of a normal sample, from a plain simulator."""

import abcpass


def simulate(params, rng):
    x = rng.normal(params["mu"], params["var"] ** 0.5, size=10)
    return [x.mean(), x.var(ddof=1)]


model = abcpass.Model(
    priors={"mu": abcpass.Uniform(-10, 10), "var": abcpass.Uniform(0.1, 15)},
    simulate=simulate,
)
observed = [0.3, 4.1]

if __name__ == "__main__":
    result = abcpass.sample(model, observed, seed=1)
    print(result.summary().to_string())
