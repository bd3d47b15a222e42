"""RMSE on unseen points and the coverage of 90% intervals, beside automap, PyKrige and IDW.

Run `python -m benchmarks.accuracy`. It exits with 1 if a target is missed, if xinterp leaves a
point without an estimate, or if automap is missing. `--real FOLDER` scores data sets of your own,
and `--depth FOLDER` and `--series FILE` those in depth and time.
"""

import argparse
import functools
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import xinterp as xi
from benchmarks import machine
from benchmarks.accuracy import axes, contenders, real
from benchmarks.accuracy.cases import Case, all_cases


def measure(case: Case, prediction: contenders.Prediction) -> tuple[float, float]:
    if prediction is None:
        return np.nan, np.nan
    truth = case.test[:, 2]
    inside = (prediction[1] <= truth) & (truth <= prediction[2]) if len(prediction) > 1 else np.nan
    return float(np.sqrt(np.mean((prediction[0] - truth) ** 2))), float(np.mean(inside))


def verdict(met: bool) -> int:
    print("\nTargets", "met" if met else "MISSED")
    return 0 if met else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=24, help="cases of each kind")
    parser.add_argument("--seed", type=int, default=2, help="the defaults were tuned on 0 and 1")
    parser.add_argument("--exhaustive", action="store_true", help="add the slow exhaustive search")
    parser.add_argument("--real", type=Path, metavar="FOLDER", help="see real.py for the layout")
    parser.add_argument("--depth", type=Path, metavar="FOLDER", help="boreholes; see axes.py")
    parser.add_argument("--series", type=Path, metavar="FILE", help="stations; see axes.py")
    options = parser.parse_args()
    if options.depth or options.series:
        return verdict(axes.report(options.depth, options.series))
    if options.real:
        return verdict(real.report(options.real))
    if (version := machine.r_package_version("automap")) is None:
        print("automap is missing, so there is nothing to compare with. See benchmarks/README.md.")
        return 1
    print(machine.package_versions("xinterp", "pykrige") + f", automap {version}")

    cases = list(all_cases(options.repeats, options.seed))
    others = {
        "xinterp": contenders.default,
        "unguarded": contenders.unguarded,
        "Kriging()": functools.partial(contenders.predict, method=xi.Kriging(), interval=True),
        "PyKrige": contenders.pykrige,
        "IDW": functools.partial(contenders.predict, method=xi.IDW()),
    }
    if options.exhaustive:
        others["exhaustive"] = functools.partial(contenders.unguarded, candidates="exhaustive")
    predictions = {name: [run(case) for case in cases] for name, run in others.items()}
    predictions["automap"] = contenders.automap(cases)
    kinds = [case.kind for case in cases]
    rmse, coverage = (
        pd.DataFrame(
            {
                name: [measure(*pair)[at] for pair in zip(cases, each, strict=True)]
                for name, each in predictions.items()
            },
            kinds,
        )
        for at in (0, 1)
    )
    print(
        f"{len(cases)} cases; automap failed on {rmse['automap'].isna().sum()}, which are left out"
    )
    if failed := sum(np.isnan(each).any() for each in predictions["xinterp"]):
        print(f"xinterp gave NaN in {failed} cases, which is a failure")
    logs = np.log(rmse.div(peer := rmse.pop("automap"), axis=0))[peer.notna().to_numpy()]
    ratios = np.exp(logs.groupby(level=0, sort=False).mean())
    ratios.loc["all"], ratios.loc["median case"] = np.exp(logs.mean()), np.exp(logs.median())
    covered = 100 * coverage.dropna(axis=1, how="all").groupby(level=0, sort=False).mean()
    covered.loc["all"] = covered.mean()
    print("\nRMSE over automap's (geometric mean)\n" + ratios.round(3).to_string())
    print("\nCoverage of 90% intervals (%)\n" + covered.round(1).to_string())
    print(f"\nThe worst case of xinterp: {np.exp(logs['xinterp'].max()):.3f}")
    ours = ratios["xinterp"]
    met = ours["all"] <= 0.95 and ours.max() <= 1.05 and 87 <= covered["xinterp"]["all"] <= 93
    return verdict(met and not failed)


if __name__ == "__main__":
    sys.exit(main())
