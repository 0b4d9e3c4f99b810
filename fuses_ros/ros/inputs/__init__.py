"""What a node subscribes to: `images`, and `depth` with its `pairing`. Each is an `input`."""
