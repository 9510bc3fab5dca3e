"""Learns the error that a prediction is about to have, and takes it out."""
