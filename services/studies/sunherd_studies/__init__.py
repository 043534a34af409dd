"""Offline studies on recorded histories."""
