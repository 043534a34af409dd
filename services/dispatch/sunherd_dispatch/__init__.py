"""Delivers commands to devices, counts the savings, and guards against losses."""
