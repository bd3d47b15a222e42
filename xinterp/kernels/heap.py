"""A binary heap of whole numbers, with the least key on top."""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.kernels.compile import step


class Heap(NamedTuple):
    keys: Floats
    items: Integers
    state: Integers  # the size, and whether a push has ever found no room


def heap_of(room: int) -> Heap:
    return Heap(np.empty(room), np.empty(room, np.int64), np.zeros(2, np.int64))


@step
def push(heap: Heap, key: float, item: int) -> None:
    at = heap.state[0]
    if at == len(heap.keys):
        heap.state[1] = 1
        return
    heap.state[0] += 1
    while at and heap.keys[(at - 1) >> 1] > key:
        parent = (at - 1) >> 1
        heap.keys[at], heap.items[at], at = heap.keys[parent], heap.items[parent], parent
    heap.keys[at], heap.items[at] = key, item


@step
def pop(heap: Heap) -> tuple[float, int]:
    heap.state[0] -= 1
    top, size = (heap.keys[0], heap.items[0]), heap.state[0]
    key, at, child = heap.keys[size], 0, 1
    while child < size:
        child += child + 1 < size and heap.keys[child + 1] < heap.keys[child]
        if not heap.keys[child] < key:
            break
        heap.keys[at], heap.items[at] = heap.keys[child], heap.items[child]
        at, child = child, 2 * child + 1
    heap.keys[at], heap.items[at] = key, heap.items[size]
    return top
