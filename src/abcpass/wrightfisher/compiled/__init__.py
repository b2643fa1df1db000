"""Compiled code: the simulator and its statistics, many trajectories side by side."""
