"""Price files, in peakpool's own layout or as a market or a supplier gives them.

reader.py     tells the two apart, and reads the own layout
download.py   reads any other table, in the steps of cleaning.py, times.py, columns.py and values.py
units.py      currencies, cents and MWh
words.py      what a header means, by words/prices.toml
markup.py     a warning where exports earn price_plus
checks.py     whether prices are plausible in their currency
"""
