# A Gaussian mixture over each agent's future, from an expert or from the aggregator.
# A is the number of agents, M the modes of all agents together, K the steps.
# An agent's modes are adjacent, in the order of ids. The aggregator lists them best first.

std_msgs/Header header   # stamp: the time predicted from
float64 time_step        # step k, from 0, is at stamp + (k + 1) * time_step
uint32 steps             # K
uint64[] ids             # A
uint32[] mode_counts     # A, summing to M
float64[] origins        # A*2: keeps float32 means exact at UTM coordinates
float32[] probabilities  # M
float32[] means          # M*K*3: x and y from the agent's origin, heading
float32[] covariances    # M*K*4: var x, cov xy, var y, var heading; empty for samples or rule-based paths
uint32[] mode_steps      # M: how many of the K steps each mode has, or empty when all have K
uint16[] sources         # M: each mode's index in ExpertWeights.experts; empty from an expert
