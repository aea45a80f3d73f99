"""The fast engine: a coalition's LP on merged intervals, solved directly by HiGHS."""
