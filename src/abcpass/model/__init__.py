"""Priors and models."""
