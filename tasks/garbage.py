"""Python's cycle collector, in processes of our own."""

import atexit
import gc


def collect_rarely() -> None:
    """Call this before the large imports, whose many objects live until the end.

    Searching those for garbage again and again slows a command's start, and its exit.
    """
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
