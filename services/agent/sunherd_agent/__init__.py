"""The home's side of the service."""
