"""What all our nodes share."""
