"""The settlement stage, and the study: their Prefect tasks, reports, files and revisions."""
