"""The one way in and out: picks, segments, masks, times to samples, and writing back."""
