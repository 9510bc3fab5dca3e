"""Predictors, and what hosts them."""
