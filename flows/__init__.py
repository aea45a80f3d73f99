"""Thin Prefect flows that read as the pipeline's graph, and the command line that starts them."""

import tasks  # it switches Prefect's telemetry off, which must precede any import of Prefect

tasks.collect_rarely()  # here, as every command and every deployed run starts by importing this package
