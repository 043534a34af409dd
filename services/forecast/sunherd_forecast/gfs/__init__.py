"""Weather from NOAA's Global Forecast System."""
