"""What a node says of itself: its `status`, and the causes of `silence` and of `losses`."""
