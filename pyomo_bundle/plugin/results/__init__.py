"""Report a solve in the user's terms."""
