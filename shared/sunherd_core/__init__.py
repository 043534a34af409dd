"""Domain types, battery physics, storage and settings that every service shares."""
