"""The ingest stage: from the inbox into the store."""
