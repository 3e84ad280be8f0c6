"""What a modeller asks after a solve. Nothing here runs until it is asked."""
