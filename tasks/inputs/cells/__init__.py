"""From the bytes of any table to its numbers and its moments. No module here knows what a meter is."""
