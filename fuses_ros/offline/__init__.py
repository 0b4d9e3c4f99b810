"""Label recordings without ROS: plan the jobs, run one, or run many."""
