"""What each chart shows. A chart that does not apply to the runs is None."""
