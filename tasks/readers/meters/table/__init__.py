"""The reader for any utility's table of interval readings. reader.py runs the numbered steps in order."""
