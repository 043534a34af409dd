"""What telemetry shows of a battery, after Tang and others, section 2.3.2."""
