def simulate(params, rng):
    return {"mean": rng.normal(params["mu"])}
