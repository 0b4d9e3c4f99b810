"""Labelled folders as `datasets`, whose classes `matching` lines up with a model's.

The images are found once, as `places`. Label images have `layouts`, `label_files`, a `numbering`
and `turns`.
Labels that name their own classes are `annotations`, in the `formats` of several tools.
`class_files` are the lists of both.

It imports `media`, `evaluation.tables`, and `vision`'s palettes and model descriptions.
"""
