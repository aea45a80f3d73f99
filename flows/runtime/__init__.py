"""The processes around the flows: Prefect's server and runners, and `peakpool serve`."""
