"""The sampler. docs/architecture.md has its map."""
