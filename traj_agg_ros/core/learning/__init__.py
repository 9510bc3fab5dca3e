"""The last stage of a frame: when its truth arrives, score it and update the weights."""
