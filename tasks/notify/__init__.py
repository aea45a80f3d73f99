"""Alerts: their words, and the channels that carry them."""
