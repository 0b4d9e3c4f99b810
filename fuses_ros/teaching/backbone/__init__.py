"""The frozen DINOv2: its `weights`, and the ONNX graph that gives a frame's `features`."""
