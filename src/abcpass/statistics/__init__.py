"""Statistics learned from simulations."""
