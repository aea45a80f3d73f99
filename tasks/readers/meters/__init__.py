"""Utilities' meter files: a reader for each standard, and one for any table."""
