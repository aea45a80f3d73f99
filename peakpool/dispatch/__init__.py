"""The day's battery schedule: its LP, its fallbacks, and the plan that is published."""
