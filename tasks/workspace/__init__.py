"""The pool's folder: its paths, files, locks and journal. Also the clock, and the checks of arguments."""
