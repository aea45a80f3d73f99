"""Backtests, and generated loads."""
