"""What a cleaning does to a response and to noise, on the user's own recording."""
