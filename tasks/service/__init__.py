"""Running unattended: what is due, what went wrong, and who is told."""
