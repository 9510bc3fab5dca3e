# The states of S traffic signals, for experts that read a lane map.

# States, numbered as Autoware's colours.
uint8 UNKNOWN=0
uint8 RED=1
uint8 AMBER=2
uint8 GREEN=3

std_msgs/Header header
uint64[] ids             # S: each signal's id in the lane map
uint8[] states           # S
