"""A period's revisions: what makes one, why it differs from the last, and its approval."""
