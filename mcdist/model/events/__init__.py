"""Jumps, thresholds and walls: what happens to a particle besides its drift and its Brownian motions."""
