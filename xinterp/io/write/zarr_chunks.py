"""The chunks of an array in version 2 of Zarr, encoded here so that any folder can take them."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Spans = Sequence[slice]


@dataclass(frozen=True)
class StoredArray:
    name: str
    metadata: dict[str, Any]  # its `.zarray`

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.metadata["chunks"])

    @property
    def whole(self) -> Spans:
        return [slice(0, size) for size in self.metadata["shape"]]

    def keys(self, spans: Spans) -> Iterator[tuple[str, list[int]]]:
        """Each chunk that the spans touch, with its first position along each axis."""
        along = (
            range(span.start // size, math.ceil(span.stop / size))
            for span, size in zip(spans, self.chunks, strict=True)
        )
        for index in itertools.product(*along):
            key = (self.metadata.get("dimension_separator") or ".").join(map(str, index)) or "0"
            yield f"{self.name}/{key}", [at * n for at, n in zip(index, self.chunks, strict=True)]

    def encoded(
        self, spans: Spans, values: NDArray[Any], get: Callable[[str], bytes | None]
    ) -> Iterator[tuple[str, bytes | None]]:
        """The chunks with `values` at the spans, and elsewhere what `get` gives.

        A chunk that holds only the fill value is None, since it need not be stored.
        """
        for key, corner in self.keys(spans):
            shape = zip(corner, self.chunks, self.metadata["shape"], strict=True)
            room = [(first, min(first + size, end)) for first, size, end in shape]
            own = [
                (max(first, span.start), min(end, span.stop))
                for (first, end), span in zip(room, spans, strict=True)
            ]
            part = np.asarray(values[_moved(own, [span.start for span in spans])])
            if part.shape == self.chunks:
                chunk = part.astype(self.metadata["dtype"], copy=False)
            else:
                old = None if own == room else get(key)
                chunk = self._blank() if old is None else self._decode(old)
                chunk[_moved(own, corner)] = part
            yield key, None if self._is_blank(chunk) else self._encode(chunk)

    def _blank(self) -> NDArray[Any]:
        dtype, fill = np.dtype(self.metadata["dtype"]), self.metadata["fill_value"]
        if dtype.kind not in "fiu":
            return np.full(self.chunks, False if dtype.kind == "b" else "", dtype)
        return np.full(self.chunks, float(fill) if isinstance(fill, str) else fill or 0, dtype)

    def _is_blank(self, chunk: NDArray[Any]) -> bool:
        fill = self.metadata["fill_value"]
        if fill is None or chunk.dtype.kind not in "fiu":
            return False
        return bool((np.isnan(chunk) if fill == "NaN" else chunk == float(fill)).all())

    def _codecs(self) -> list[Any]:
        from numcodecs import get_codec

        steps = [*(self.metadata.get("filters") or ()), self.metadata["compressor"]]
        return [get_codec(step) for step in steps if step]

    def _encode(self, chunk: NDArray[Any]) -> bytes:
        content: Any = chunk.ravel(self.metadata["order"])
        for codec in self._codecs():
            content = codec.encode(content)
        return content.tobytes() if isinstance(content, np.ndarray) else bytes(content)

    def _decode(self, content: Any) -> NDArray[Any]:
        for codec in reversed(self._codecs()):
            content = codec.decode(content)
        if self.metadata["dtype"] != "|O":
            content = np.frombuffer(content, self.metadata["dtype"])
        return np.array(content.reshape(self.chunks, order=self.metadata["order"]))


def _moved(ends: list[tuple[int, int]], origin: list[int]) -> tuple[slice, ...]:
    return tuple(
        slice(start - by, stop - by) for (start, stop), by in zip(ends, origin, strict=True)
    )
