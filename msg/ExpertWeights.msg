# How far the aggregator trusted each of N experts for each of A agents.
# The header and ids are those of the aggregate that it goes with.

std_msgs/Header header
string[] experts         # N
float32[] shared         # N: what has been learned over all agents
uint64[] ids             # A
float32[] weights        # A*N as applied to this frame; 0 where an expert gave nothing
