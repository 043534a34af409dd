"""Simulated homes and inverters. The agent itself imports none of this."""
