"""What a stream of frames adds: `flow` along a `track`, `temporal` mixing, the network's
`schedule`, and the `evidence` that they give each frame. The `student` fits a `ridge`, and adds
`shifts` to carried evidence.

Of `vision`, it imports `frame`, `grid`, `timing`, and small parts of `network`, `regions` and
`potentials`.
"""
