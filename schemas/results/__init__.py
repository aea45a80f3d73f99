"""What each command reports: its `--json` output, and the published `result.json`."""
