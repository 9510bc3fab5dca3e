"""Replays bags through the aggregator and scores the result."""
