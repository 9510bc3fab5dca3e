# All that a planner needs of one frame. Each of the A agents that are tracked or predicted has a
# row, at the same index in `tracks`, `predictions` and the arrays below. It is not published while
# no expert is alive.

# What an agent's paths rest on.
uint8 NONE=0             # no expert: one path at constant velocity, with a wide spread
uint8 FRESH=1            # at least one expert's answer to this frame
uint8 CARRIED=2          # only older answers, or an agent that the tracker now misses
uint8 GUARD=3            # only the guarded expert's last answer, which the guard kept

uint16 NO_SOURCE=65535   # in predictions.sources, for a path that rests on no expert

std_msgs/Header header
TrackedAgents tracks            # by rising id. Classes, velocities and sizes are always given
MixturePredictions predictions  # covariances, mode_steps and sources are always given
uint8[] bases                   # A
float32[] corrections           # A: metres by which the first mode's end was moved off its expert's
