"""Days, billing periods, time-of-use windows, and who is a member when."""
