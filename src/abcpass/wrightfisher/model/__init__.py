"""The Wright-Fisher model: priors, DFEs, the population, the simulator and the statistics."""
