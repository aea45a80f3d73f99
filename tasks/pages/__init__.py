"""What all stages share to show a result: HTML rendering, charts, summaries and Prefect artifacts."""
