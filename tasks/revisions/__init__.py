"""Revisions of a settlement: what makes one, how it differs from the approved one, and its files."""
