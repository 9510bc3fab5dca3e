"""Bounds on input, set well above real use. Past them a message is refused, not buffered."""

MAX_EXPERTS = 1_000
MAX_AGENTS = 10_000  # in one message
MAX_MODES = 1_000  # of one agent, from one expert
MAX_STEPS = 1_000
MIN_TIME_STEP, MAX_TIME_STEP = 0.001, 60.0  # seconds
MAX_COORDINATE = 1e8  # metres; the Earth is smaller
MIN_VARIANCE, MAX_VARIANCE = 1e-12, 1e12
MAX_PENDING_FRAMES = 64
MAX_MESSAGE_BYTES = 128 * 2**20
MAX_BUFFERED_BYTES = 512 * 2**20  # of waiting frames; again of one aggregate, and of unscored ones

POSE_BYTES = 28  # a float32 mean and covariance
