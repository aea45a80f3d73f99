"""Meter files: a reader for each format. formats.py picks the reader."""
