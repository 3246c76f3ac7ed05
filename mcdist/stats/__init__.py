"""Sufficient statistics, and the ledger that merges them in a fixed order."""
