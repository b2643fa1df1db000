"""Likelihood-free Bayesian inference with parameter-specific statistics."""
