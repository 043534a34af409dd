"""Turns telemetry, meter files and price feeds into clean intervals."""
