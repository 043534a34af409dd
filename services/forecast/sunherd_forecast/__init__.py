"""Forecasts each home's load and solar output as quantiles."""
