"""What a home pays: tariffs, their prices on a timeline, and bills."""
