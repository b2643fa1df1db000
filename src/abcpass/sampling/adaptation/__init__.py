"""Warm-up: from simulations and draws to the parameters of the updates."""
