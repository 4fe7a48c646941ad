"""The immune algorithm, as a minimiser and as a search over parameters."""
