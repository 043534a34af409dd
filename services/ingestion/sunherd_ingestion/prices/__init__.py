"""Market prices, from files and from feeds."""
