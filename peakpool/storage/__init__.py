"""Batteries: their limits, their constraints in an LP, and a fleet of them."""
