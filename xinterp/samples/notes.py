"""Sentences about how the input was understood, for the command line's summary."""

import xarray as xr

# In the encoding rather than the attributes, so that they never reach a written file.
_KEY = "xinterp_notes"


def notes_of(points: xr.Dataset) -> list[str]:
    """What was assumed or dropped while `points` was made."""
    return list(points.encoding.get(_KEY, ()))


def with_notes(points: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """Record `notes` on a Dataset that the caller has just made."""
    if notes:
        points.encoding = {**points.encoding, _KEY: tuple(dict.fromkeys(notes))}
    return points
