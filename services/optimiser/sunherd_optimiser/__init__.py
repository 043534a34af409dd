"""Plans each battery against its tariff, and expresses the plan as bands."""
