"""A split that is proven stable although most coalitions are never solved. docs/engine.md explains it."""
