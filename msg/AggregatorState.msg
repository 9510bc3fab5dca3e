# The aggregator's settings and what it has learned, which a replay of a bag starts from.

std_msgs/Header header   # stamp: of the last frame that went out before it, or zero
bool restarted           # since its last such message, the node has started or has been reset
string config            # JSON, and a config file as it is: the experts and every setting
string state             # JSON, and a state file as it is
