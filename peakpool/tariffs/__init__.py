"""A tariff, its exact bill, and its linear form for the LPs."""
