"""Learns how wide the covariances should be."""
