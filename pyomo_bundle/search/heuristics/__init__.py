"""Workers that look for better solutions."""
