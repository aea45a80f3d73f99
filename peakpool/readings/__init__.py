"""From a meter's channels to a member's series, with its gaps, estimates and quality flags."""
