"""The semantic map: a grid on the ground. Start at `Mapper.update`, in `mapper`.

A frame gives `sightings` of cells, by its `feet` or its depth's `heights`. They become `votes` in
the `tiles`, and `labelling` solves the MRF. Each camera has an `eye`, whose `odometry` and `pitch`
doubt the poses. `classes` gives the costs, and a `snapshot` becomes `files` and an `overview`.
"""
