"""Coalition LPs as Prefect tasks: in batches, on this machine's cores or on a cluster, and never twice."""
