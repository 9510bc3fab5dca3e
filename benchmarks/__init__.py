"""Speed and memory targets, as ratios within one run, and the accuracy study."""
