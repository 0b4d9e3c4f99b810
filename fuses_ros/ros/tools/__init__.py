"""The nodes beside the product: a `camera`, the `replay` of a bag, a `demo`, RViz's `view`."""
