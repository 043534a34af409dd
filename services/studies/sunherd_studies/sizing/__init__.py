"""Which battery, which panels and which tariff: Tang, Dore and Laird's model, with Burgio and others'."""
