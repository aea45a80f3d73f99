"""Readers of the files that users give: meter files, prices, forecasts and tariffs."""
