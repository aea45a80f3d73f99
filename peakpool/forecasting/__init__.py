"""The day-ahead forecast of the pool's load, and its errors."""
