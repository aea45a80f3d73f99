"""The service: when work is due, how it catches up, and a pool's health."""
