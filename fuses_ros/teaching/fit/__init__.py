"""From `marks` to a `head` on the backbone's features, through the `learner` and its `fitting`."""
