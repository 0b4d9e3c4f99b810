"""The Potts problem on a frame's regions: the paper's, and our learned one."""

from .learned import default_problem
from .nodes import REFERENCE_PIXELS, TO_OPPONENT, frame_uncertainty
from .paper import paper_problem

__all__ = [
    "REFERENCE_PIXELS",
    "TO_OPPONENT",
    "default_problem",
    "frame_uncertainty",
    "paper_problem",
]

unsureness = frame_uncertainty  # its name in version 0.1.0
