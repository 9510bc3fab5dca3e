# Every agent that the tracker sees at one instant. A is the number of agents.
# Units and axes follow REP 103. The header's frame must be fixed to the world.

# Classes, numbered as Autoware's labels.
uint8 UNKNOWN=0
uint8 CAR=1
uint8 TRUCK=2
uint8 BUS=3
uint8 TRAILER=4
uint8 MOTORCYCLE=5
uint8 BICYCLE=6
uint8 PEDESTRIAN=7
uint8 ANIMAL=8
uint8 HAZARD=9
uint8 OVER_DRIVABLE=10
uint8 UNDER_DRIVABLE=11

std_msgs/Header header
uint64[] ids             # A
uint8[] classes          # A, or empty
float64[] poses          # A*3: x, y, heading; a NaN heading is unknown
float32[] velocities     # A*2 in the header's frame, or empty
float32[] sizes          # A*2: length, width, or empty
