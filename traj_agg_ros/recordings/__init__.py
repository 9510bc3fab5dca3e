"""Recorded traffic: datasets, lane maps and bags."""
