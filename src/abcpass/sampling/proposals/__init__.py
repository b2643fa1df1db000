"""Proposals of the independence update: along a line through the state, from anywhere on it."""
