"""The sampler: updates, warm-up, the run loop and its workers."""
