"""The Zarr store: checkpoints, their commit, and the writer's lock."""
