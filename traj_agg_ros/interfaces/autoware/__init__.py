"""Autoware's tracked and predicted objects, to and from our frames. It needs no ROS."""
