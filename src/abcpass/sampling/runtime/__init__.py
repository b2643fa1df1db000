"""Running a method: the loop, its state, workers, checkpoints and shards."""
