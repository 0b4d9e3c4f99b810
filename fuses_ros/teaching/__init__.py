"""`fuses teach`: a model for the user's own place and classes, from marks on a few frames.

The model is a frozen `backbone` under a small head, which `fit` fits to the marks. The `page` takes
them into a `project`, or `labelled` from a folder. `robot` brings the robot's settings into the
project, and `handover` writes the `model_folder` with its `parameters`.

It may import `vision`, `media`, `mapping` and `evaluation`.
"""
