"""Replays recorded histories through the live service's forecaster, planner, guard and battery."""
