"""HTML pages that need nothing beside them, and the charts in them."""
