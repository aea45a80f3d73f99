"""Python's cycle collector, in processes of our own."""

import atexit
import gc


def collect_rarely() -> None:
    """Call this before the large imports. They make a million objects that live until the end.

    Searching those for garbage again and again takes a third of a command's start, and seconds at its exit.
    """
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
