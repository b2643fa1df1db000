"""Simulations that judge the simulator and the statistics. They change no draw."""
