"""A stand-in for a chunk, which computes only the cells that are finally taken from it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from xinterp.kernels.arrays import Integers

Picks = Sequence[Integers]  # the positions wanted along each axis
_CELLWISE = (np.where, np.clip, np.round, np.around, np.nan_to_num, np.zeros_like, np.ones_like)


class Deferred(NDArrayOperatorsMixin):
    """An array that puts off slicing and cell-by-cell arithmetic until `take` names the cells.

    Every other use raises a TypeError or an AttributeError, so an answer is never approximate.
    """

    def __init__(self, shape: Sequence[int], dtype: Any, take: Callable[[Picks], Any]) -> None:
        self.shape, self.ndim = tuple(shape), len(shape)
        self.dtype, self.take = np.dtype(dtype), take

    def whole(self) -> Any:
        return self.take([np.arange(size) for size in self.shape])

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("This operation needs whole chunks.")

    def __getitem__(self, index: Any) -> "Deferred":
        index = index if isinstance(index, tuple) else (index,)
        if not all(at is None or isinstance(at, slice | int | np.integer) for at in index):
            raise TypeError("Only slices and positions can be put off.")
        old = [at for at in index if at is not None]
        rest = [slice(None)] * (self.ndim - len(old))
        spans = [range(size)[at] for size, at in zip(self.shape, old + rest, strict=True)]
        ranges = iter(span for span in spans if isinstance(span, range))
        is_new = [at is None for at in (*index, *rest) if at is None or isinstance(at, slice)]
        shape = [1 if new else len(next(ranges)) for new in is_new]

        def take(picks: Picks) -> Any:
            own = iter(pick for pick, new in zip(picks, is_new, strict=True) if not new)
            inner = [
                span.start + span.step * next(own) if isinstance(span, range) else np.array([span])
                for span in spans
            ]
            return self.take(inner).reshape([len(pick) for pick in picks])

        return Deferred(shape, self.dtype, take)

    def astype(self, dtype: Any, **options: Any) -> "Deferred":
        return _cellwise(lambda cells: cells.astype(dtype, **options), [self])

    def transpose(self, axes: Sequence[int]) -> "Deferred":
        return Deferred(
            [self.shape[axis] for axis in axes],
            self.dtype,
            lambda picks: self.take([picks[at] for at in np.argsort(axes)]).transpose(axes),
        )

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or set(options) - {"dtype"}:
            return NotImplemented
        return _cellwise(lambda *cells: ufunc(*cells, **options), operands)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.transpose:
            return self.transpose(*args[1:], **options)
        if function not in _CELLWISE or (function is np.where and len(args) < 3):
            return NotImplemented
        if not all(value is None or np.isscalar(value) for value in options.values()):
            return NotImplemented
        return _cellwise(lambda *cells: function(*cells, **options), args)


def _cellwise(function: Callable[..., Any], operands: Sequence[Any]) -> Deferred:
    shapes = [each.shape if isinstance(each, Deferred) else np.shape(each) for each in operands]

    def cells(operand: Any, shape: tuple[int, ...], picks: Picks) -> Any:
        own = [
            pick if size > 1 else pick[:1] * 0  # an axis of one cell is broadcast
            for pick, size in zip(picks[len(picks) - len(shape) :], shape, strict=True)
        ]
        if isinstance(operand, Deferred):
            return operand.take(own)
        return np.asarray(operand)[np.ix_(*own)] if shape else operand

    empty = (
        np.empty(0, getattr(each, "dtype", None)) if shape or isinstance(each, Deferred) else each
        for each, shape in zip(operands, shapes, strict=True)
    )
    return Deferred(
        np.broadcast_shapes(*shapes),
        function(*empty).dtype,
        lambda picks: function(
            *(cells(each, shape, picks) for each, shape in zip(operands, shapes, strict=True))
        ),
    )
