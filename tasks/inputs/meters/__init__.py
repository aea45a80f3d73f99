"""Meter files: a reader for each standard, and one for all other tables."""
