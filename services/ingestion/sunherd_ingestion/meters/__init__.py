"""Meters' and portals' files, recognised and read as histories."""
