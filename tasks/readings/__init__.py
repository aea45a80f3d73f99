"""From the store to a pool's checked series."""
