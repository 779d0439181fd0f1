"""Predictive draws, scenarios, scores and backtests."""
