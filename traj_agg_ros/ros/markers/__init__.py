"""Frames as RViz markers."""
