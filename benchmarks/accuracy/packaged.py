"""The default map beside automap's, on real data that anyone can install.

Run `python -m benchmarks.accuracy.packaged`. The sets come with the R packages gstat and sp, whose
help pages credit those who collected them. It exits with 1 if a target of `real.py` is missed, or
if xinterp leaves a point without an estimate.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import machine
from benchmarks.accuracy import real

_BLOCKS = 6  # along the longer side


def with_folds(table: pd.DataFrame) -> pd.DataFrame:
    """Repeated places are averaged. Rows are dealt at random, and again in square blocks."""
    table, random = (
        table.dropna().groupby(["x", "y"], as_index=False).mean(),
        np.random.default_rng(0),
    )
    places = table[["x", "y"]] - table[["x", "y"]].min()
    blocks = (places * (_BLOCKS * 0.999 / places.max().max())).astype(int)
    block_of = blocks.groupby(["x", "y"]).ngroup().to_numpy()
    return table.assign(
        random=random.permutation(len(table)) % 4,
        gaps=(random.permutation(block_of.max() + 1) % 4)[block_of],
    )


def main() -> int:
    if machine.r_package_version("automap") is None:
        print("automap is missing, so there is nothing to compare with. See benchmarks/README.md.")
        return 1
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        for path in Path(folder).glob("*.csv"):
            with_folds(pd.read_csv(path)).to_csv(path, index=False)
        return 0 if real.report(Path(folder)) else 1


if __name__ == "__main__":
    sys.exit(main())
