"""From the files in the inbox to the store."""
