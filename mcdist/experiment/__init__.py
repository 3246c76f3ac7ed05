"""Experiments: a model, the cells to simulate, and the files that describe them."""
