"""The dispatch stage: plan a day, publish the plan, and deliver it."""
