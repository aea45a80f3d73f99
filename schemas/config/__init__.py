"""pool.toml, by section."""
