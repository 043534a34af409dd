"""The HTTP API for operators and devices."""
