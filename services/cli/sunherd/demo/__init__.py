"""The whole service on a simulated fleet."""
