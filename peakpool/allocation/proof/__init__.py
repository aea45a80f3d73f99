"""The proof that a split is stable, for pools with too many coalitions to list."""
