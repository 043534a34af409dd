"""A study's report, for a terminal or as one HTML file."""
