"""The stages that a frame passes through, and the feedback that they learn from."""
