"""Cleaning, averaging and testing data as they arrive."""
