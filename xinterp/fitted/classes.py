"""A covariate of classes, as a term of the drift for each class but one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xinterp.errors import XinterpError, suggest
from xinterp.kernels.arrays import Booleans, Floats
from xinterp.samples.sites import Samples

MOST_CLASSES = 100
UNSEEN = -1


def _key(code: float, names: Mapping[int, str]) -> str:
    return names.get(int(code), str(int(code))) if code % 1 == 0 else repr(code)


@dataclass(frozen=True)
class Classes:
    """Those that the samples have, by name or else by code."""

    keys: tuple[str, ...]

    @classmethod
    def of(cls, name: str, found: Sequence[tuple[Floats, Mapping[int, str]]]) -> "Classes":
        """From codes in the order of the samples' places, so that no numbering shows in a map."""
        keys: dict[str, None] = {}
        for codes, names in found:
            distinct = pd.unique(codes[np.isfinite(codes)]).tolist()
            keys |= dict.fromkeys(_key(code, names) for code in distinct)
        if len(keys) > MOST_CLASSES:
            raise XinterpError(
                f"The covariate {name} has {len(keys):,} classes at the samples, past the limit of "
                f"{MOST_CLASSES}. Merge classes, or give it as numbers and not as `categorical`."
            )
        return cls(tuple(keys))

    def check_known(self, name: str, names: Mapping[int, str]) -> None:
        """Refuse targets whose classes cannot be told to be the samples'."""
        are_names = not any(key.lstrip("-").replace(".", "", 1).isdigit() for key in self.keys)
        if are_names and not set(self.keys) & set(names.values()):
            theirs = f"has {', '.join(list(names.values())[:5])}" if names else "has only numbers"
            raise XinterpError(
                f"At the samples the covariate {name} has names, but at the targets it {theirs}. "
                "Use the same names or the same numbers in both, or name a raster's codes with "
                f"its attributes flag_values and flag_meanings. {suggest('', self.keys)}"
            )

    def numbers(self, codes: Floats, names: Mapping[int, str]) -> Floats:
        """Each code's place in `keys`: NaN if it is missing, and `UNSEEN` if it has none."""
        places = {key: place for place, key in enumerate(self.keys)}
        which, distinct = pd.factorize(np.where(np.isfinite(codes), codes, np.nan).ravel())
        known = [
            places.get(_key(code, names), places.get(_key(code, {}), UNSEEN))
            for code in distinct.tolist()
        ]
        return np.asarray(np.take([*known, np.nan], which).reshape(codes.shape))

    def terms(self, numbers: Floats) -> Floats:
        """An array (term, ...) of zeros and ones. The first class has zeros only."""
        others = np.arange(1, len(self.keys)).reshape(-1, *[1] * numbers.ndim)
        # A lone class needs no term, but where it is missing the sample must still be dropped.
        terms = numbers == others if len(others) else np.zeros((1, *numbers.shape))
        return np.asarray(np.where(np.isnan(numbers), np.nan, terms))

    def seen(self, samples: Samples, first_term: int) -> Booleans:
        """Whether each (variable, step, class) has a sample."""
        if samples.parts:
            return np.concatenate([self.seen(part, first_term) for part in samples.parts], axis=1)
        terms = samples.places.covariates[first_term : first_term + len(self.keys) - 1]
        members = [terms.sum(axis=0) < 1 - 1e-9, *(terms > 0)]
        present = ~np.isnan(samples.values)
        return np.stack([(present & own).any(axis=-1) for own in members], axis=-1)

    @property
    def term_count(self) -> int:
        return max(len(self.keys) - 1, 1)
