"""Whether an accelerator hands much of a graph back to the CPU, which it does without a word."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

RECORD_ASSIGNMENT = "session.record_ep_graph_assignment_info"
MUCH = 0.2  # of the layers that do nearly all of a network's work
_HEAVY = re.compile(r"Conv|MatMul|Gemm|Attention|Einsum")
_EIGHT_BIT = re.compile(r"Integer|QLinear|Quantize|^Q[A-Z]")


def fallback_note(session: Any, provider: str, operators: Iterable[str]) -> str:
    """A line with the cure, or nothing.

    `operators` are the graph's. They stand in if ONNX Runtime is too old to tell what runs where.
    """
    # By their source, CUDA and TensorRT run none of the 8-bit layers that are made for a CPU.
    is_gpu = provider in ("cuda", "tensorrt")
    placed = _assignment(session) or [(op, is_gpu and is_eight_bit(op)) for op in operators]
    heavy = [(operator, on_cpu) for operator, on_cpu in placed if _HEAVY.search(operator)]
    fallen = Counter(operator for operator, on_cpu in heavy if on_cpu)
    if not fallen or fallen.total() < MUCH * len(heavy):
        return ""
    cure = "export it with other operators, or set provider to cpu"
    if any(map(is_eight_bit, fallen)):
        cure = "use its float32 export; for a taught model, run `fuses teach` with --float32"
    names = ", ".join(name for name, _ in fallen.most_common(3))
    return (
        f"provider {provider} leaves {fallen.total()} of the model's {len(heavy)} main layers to "
        f"the CPU ({names}); {cure}"
    )


def is_eight_bit(operator: str) -> bool:
    return bool(_EIGHT_BIT.search(operator))


def _assignment(session: Any) -> list[tuple[str, bool]]:
    """Each node's operator, and whether it is on the CPU. Empty if the session does not tell."""
    with suppress(Exception):  # its exceptions share no base class
        return [
            (node.op_type, part.ep_name == "CPUExecutionProvider")
            for part in session.get_provider_graph_assignment_info()
            for node in part.get_nodes()
        ]
    return []
