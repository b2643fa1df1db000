"""How far a simulation is from the observation, and whether that is a hit."""
