"""The backtest stage: replay past days, and report what the plans saved."""
