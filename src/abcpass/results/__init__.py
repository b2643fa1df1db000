"""Posterior draws, their diagnostics and their storage."""
