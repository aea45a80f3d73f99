"""What each coalition would pay on its own: the plain model, and the fast engine."""
