"""The error of a store that is in use."""

from peakpool.errors import PeakpoolError


class StoreBusyError(PeakpoolError):
    """Another process has the store open."""
