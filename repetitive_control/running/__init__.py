"""A loop on a real machine, with its faults. It knows no ROS."""
