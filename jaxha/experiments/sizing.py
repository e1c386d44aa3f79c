"""How many points of a sweep make a chunk. The process that is to solve them decides."""

import math
from typing import Any

from jaxha.equilibrium.model import state_shape
from jaxha.experiments.chunks import Chunk
from jaxha.numerics import platform

# A CPU solves them in turn, so memory sets no limit. Small chunks balance the cores.
CPU_POINTS = 8
# For a device that does not say what it has free.
_BYTES = 1e9
# A first guess, at the low end: each state of a one-asset model takes about 1,500.
_BYTES_PER_STATE = 1000


def chunk_size(share: Chunk) -> int:
    """For a machine that is to solve `share.size` points: on a GPU, the fewest even chunks that fit."""
    devices = platform.devices()
    if not platform.is_parallel():
        return CPU_POINTS * len(devices)
    room, each = min(map(_room, devices)), math.ceil(share.size / len(devices))
    most = room / (_BYTES_PER_STATE * math.prod(state_shape(share.model)))
    while True:
        lanes = math.ceil(each / math.ceil(each / max(int(most), 1)))
        needed = bytes_needed(share._replace(size=lanes * len(devices))) if lanes > 1 else 0
        if needed <= room:
            return lanes * len(devices)
        most = 0.95 * lanes * room / needed if needed < math.inf else lanes / 2


def bytes_needed(chunk: Chunk) -> float:
    """On each device, by the compiler's own account. It compiles the program that will solve the chunk."""
    try:
        analysis = chunk.compiled().memory_analysis()
    except MemoryError:
        # A GPU's compiler tries out its kernels.
        return math.inf
    kinds = "temp", "argument", "output"
    return sum(getattr(analysis, f"{kind}_size_in_bytes", 0) for kind in kinds)


def _room(device: Any) -> float:
    """Half of what is free, since free memory is seldom in one piece."""
    statistics = device.memory_stats() or {}
    if "bytes_limit" not in statistics:
        return _BYTES
    return (statistics["bytes_limit"] - statistics.get("bytes_in_use", 0)) / 2
