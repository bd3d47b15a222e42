"""A column of names, such as soil types, as numbered classes."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.geodata.classes import CLASSES as CLASSES
from xinterp.tables.cells import MISSING
from xinterp.tables.columns import labels_of

CATEGORICAL = "xinterp_categorical"  # in an encoding: pandas held the numbers as categories
MOST_CLASSES = 1_000
# "None" and "-" are gaps among numbers, but "none" is a class of damage or of land use.
_NO_CLASS = MISSING - {"none"}


def holds_names(variable: xr.DataArray) -> bool:
    return variable.dtype.kind in "OUST"


def as_classes(variable: xr.DataArray) -> xr.DataArray:
    """Number the names from 1, in alphabetical order. The attributes say which is which."""
    labels = labels_of(np.asarray(variable.values, dtype=object).ravel())
    names = sorted(name for name in set(labels) if name.casefold() not in _NO_CLASS)
    if len(names) > MOST_CLASSES:
        raise XinterpError(
            f"{variable.name or 'The variable'} holds {len(names):,} different texts, and a map "
            f"of classes takes at most {MOST_CLASSES:,}. Choose a column of classes or numbers."
        )
    codes = {name: code for code, name in enumerate(names, start=1)}
    attrs = {
        CLASSES: json.dumps({code: name for name, code in codes.items()}, ensure_ascii=False),
        # The same for CF, which allows only these characters in a name.
        "flag_values": np.arange(1.0, len(names) + 1),
        "flag_meanings": " ".join(re.sub(r"[^\w.+@-]+", "_", n, flags=re.ASCII) for n in names),
    }
    values = np.array([codes.get(label, np.nan) for label in labels], float)
    numbered = variable.drop_vars([variable.name], errors="ignore")
    return numbered.copy(data=values.reshape(variable.shape)).assign_attrs(attrs)


def class_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that a map of classes takes over from its samples. Numbers have none."""
    wanted = (CLASSES, "flag_values", "flag_meanings") if CLASSES in attrs else ()
    return {key: attrs[key] for key in wanted if key in attrs}


def class_names(attrs: Mapping[Any, Any]) -> dict[int, str]:
    """The name of each code, if the variable holds classes."""
    return {int(code): name for code, name in json.loads(attrs.get(CLASSES, "{}")).items()}
