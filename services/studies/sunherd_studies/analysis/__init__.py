"""How a home uses its solar and a battery, after Heo, Burgio and Tang and their co-authors."""
