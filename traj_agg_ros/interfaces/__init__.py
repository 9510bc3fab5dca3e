"""Messages to and from our frames, for the nodes and for bags alike. It needs no ROS."""
