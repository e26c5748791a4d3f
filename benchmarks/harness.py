"""Time and memory, measured alike in every benchmark."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits


def timed(function: Callable[[], Any], repeat: int = 1) -> tuple[float, Any]:
    """Return the best processor time on one thread, in seconds, and the result.

    Processor time, unlike the clock, hardly depends on what else the machine is doing.
    """
    best = float("inf")
    with threadpool_limits(1):
        for _ in range(repeat):
            start = time.process_time()
            result = function()
            best = min(best, time.process_time() - start)
    return best, result


def peak_memory(function: Callable[[], Any]) -> float:
    """Return the most memory that a call holds at once, beyond its inputs, in MB."""
    tracemalloc.start()
    try:
        with threadpool_limits(1):
            function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
