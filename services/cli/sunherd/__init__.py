"""Sunherd."""
