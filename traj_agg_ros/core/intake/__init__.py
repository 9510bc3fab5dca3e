"""The first stage of a frame: check each message, place it in time, and align the experts."""
