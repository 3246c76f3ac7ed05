"""Engines turn a model, a cell and a seed into one sample per run."""
