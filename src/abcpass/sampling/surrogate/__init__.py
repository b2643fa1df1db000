"""Sampling a plated model with the help of a surrogate: an approximate likelihood of each unit.

The surrogate integrates the units out, so that hyperparameters do not creep, and its scores are
each parameter's statistic. Simulations of the real model measure those statistics once, in warm-up,
and the correction that they give serves every sweep.
"""
