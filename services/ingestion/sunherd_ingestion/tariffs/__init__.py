"""Tariffs from the forms in which retailers publish them."""
