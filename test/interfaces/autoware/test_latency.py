from drives import MS

from traj_agg_ros.interfaces.autoware.latency import AddedLatency


def test_our_time_counts_from_the_predictors_message_or_without_one_from_the_tracks():
    latency = AddedLatency(tolerance=10 * MS)
    for stamp, now in [(0, 5), (1, 35), (100, 105), (200, 205)]:
        latency.add_input(stamp * MS, now * MS)
    assert latency.milliseconds(0, 42 * MS) == 7
    assert latency.milliseconds(100 * MS, 305 * MS) == 200
