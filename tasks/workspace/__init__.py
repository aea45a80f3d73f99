"""The pool's folder: its paths, safe writing, locks, the journal and the clock."""
