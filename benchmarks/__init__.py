"""Measurements that take too long for the tests."""

import tasks  # noqa: F401 - for the same settings of numpy and Prefect as the commands have
