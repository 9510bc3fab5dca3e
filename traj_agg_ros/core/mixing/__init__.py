"""The second stage of a frame: put the answers on one grid, weigh them, and order the modes."""
