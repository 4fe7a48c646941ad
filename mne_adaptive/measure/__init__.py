"""Methods that measure and change nothing."""
