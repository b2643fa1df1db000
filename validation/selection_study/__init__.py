"""The selection study of Kousathanas et al., on simulated data and with both methods."""
