"""The work of the commands that are no flows: init, demo, inspect, bill, tariff and backup."""
