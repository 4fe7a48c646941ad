"""A family of methods."""
