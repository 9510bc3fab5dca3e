from dataclasses import replace

import numpy as np
import pytest
from autoware_messages import CURRENT, messages
from drives import predict, tracks_at

from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.bags import BagReader, BagWriter
from traj_agg_ros.recordings.bags.records import Message, Topic
from traj_agg_ros.recordings.bags.topics import expert_topics, tracks_topic

TRACKS = tracks_at(0)
ANSWER = predict(TRACKS)
A, B = "/experts/a/predictions", "/experts/b/predictions"
AUTOWARE = "/perception/object_recognition"


@pytest.fixture
def find(tmp_path):
    def find(contents, tracks="", **choice):
        with BagWriter(tmp_path / "bag", overwrite=True) as bag:
            for topic, frame in contents.items():
                if isinstance(frame, str):
                    data = messages().serialise(frame, [])
                    bag.copy(Message(Topic(topic, f"{CURRENT}/msg/{frame}"), 0, data))
                else:
                    bag.write(topic, frame, 0)
        with BagReader(tmp_path / "bag") as bag:
            topic = tracks_topic(bag, tracks)
            return topic, expert_topics(bag, topic, **choice)

    return find


def test_the_aggregate_is_no_expert_even_when_remapped(find):
    ours = replace(ANSWER, sources=np.zeros(6))
    contents = {"/objects": TRACKS, A: ANSWER, "/aggregate/predictions": ANSWER, "/fused": ours}
    assert find(contents) == ("/objects", {"a": A})
    assert find(contents, chosen=["a", "live=/fused"])[1] == {"a": A, "live": "/fused"}


def test_topics_that_end_alike_get_distinct_names(find):
    topics = [
        "/left/net/predictions",
        "/right/net/predictions",
        "/simple",
        "/experts/tracks/predictions",
    ]
    _, experts = find({"/tracks": TRACKS, **dict.fromkeys(topics, ANSWER)})
    assert set(experts) == {"left_net", "right_net", "simple", "/experts/tracks/predictions"}


def test_two_vehicles_need_a_choice_and_keep_their_own_experts(find):
    contents = {
        "/one/tracks": TRACKS,
        "/two/tracks": TRACKS,
        f"/one{A}": ANSWER,
        f"/two{B}": ANSWER,
    }
    with pytest.raises(UserError, match="/one/tracks and /two/tracks: choose with --tracks"):
        find(contents)
    assert find(contents, "two/tracks") == ("/two/tracks", {"b": f"/two{B}"})


def test_a_config_gives_the_order_and_keeps_a_silent_experts_place(find):
    contents = {"/tracks": TRACKS, A: ANSWER, B: ANSWER}
    assert list(find(contents, listed=["b", "mute"])[1].items()) == [("b", B), ("mute", "")]
    assert find(contents, listed=["other"])[1] == {"a": A, "b": B}


def test_autoware_experts_are_named_after_their_topics_unless_they_were_bridged(find):
    contents = {
        f"{AUTOWARE}/tracking/objects": "TrackedObjects",
        f"{AUTOWARE}/tracking/radar/objects": "TrackedObjects",
        f"{AUTOWARE}/objects": "PredictedObjects",
        f"{AUTOWARE}/prediction/map_based/objects": "PredictedObjects",
        A: ANSWER,
    }
    tracks, experts = find(contents)
    assert tracks == f"{AUTOWARE}/tracking/objects"
    assert list(experts) == ["a", "map_based", "object_recognition"]
    assert find({**contents, "/tracks": TRACKS}) == ("/tracks", {"a": A})


@pytest.mark.parametrize(
    ("contents", "choice", "message"),
    [
        ({A: ANSWER}, {}, rf"no tracks.*TrackedAgents.*{A} \(traj_agg_ros/msg/Mixture"),
        ({"/tracks": TRACKS}, {}, r"no expert.*MixturePredictions.*traj-agg predict.*/tracks \("),
        ({"/tracks": TRACKS, "/lidar": ANSWER}, {"chosen": ["lidr"]}, "did you mean `lidar`"),
        ({"/tracks": TRACKS, A: ANSWER}, {"chosen": ["a", f"b={A}"]}, "repeats"),
    ],
)
def test_what_is_lacking_is_named_beside_what_there_is(find, contents, choice, message):
    with pytest.raises(UserError, match=f"(?s){message}"):
        find(contents, **choice)
