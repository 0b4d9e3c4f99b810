"""What a stream of frames adds: flow, carried evidence, and when the network runs."""
