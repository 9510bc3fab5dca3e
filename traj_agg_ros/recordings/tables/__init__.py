"""Tracks in CSV, as datasets, scripts and spreadsheets write it."""
