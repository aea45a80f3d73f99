"""Readers of the files that users give.

meters/          meter files. A new format goes in meters/formats.py
words/           the header words and month names of every language. A new word goes here
prices/          prices by interval. What a market's download leaves unsaid goes in words/prices.toml
forecasts.py     an operator's load forecasts
game_table.py    coalition costs
own_table.py     what those three share with peakpool's own layout of readings: a table with a fixed header
tariff.py        a tariff from pool.toml, a URDB rate and price files; pool.py adds it to a workspace
cells/           what all of them build on: from bytes to cells, and from cells to words, numbers and times
"""
