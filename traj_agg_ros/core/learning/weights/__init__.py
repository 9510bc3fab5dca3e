"""Learns which expert to trust for each agent: Squint, as in the paper."""
