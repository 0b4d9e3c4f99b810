"""What a stream of frames adds: flow, carried evidence, and when the network runs."""

TOO_OLD = "the evidence is older than"  # how that reason for not carrying it begins
