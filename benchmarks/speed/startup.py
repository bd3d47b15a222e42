"""How long the command line takes on a small job, with and without compiled kernels."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MEUSE = Path(__file__).parents[2] / "data" / "meuse" / "meuse.csv"


def _seconds(arguments: list[str], cache: str) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "xinterp", *arguments],
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start


def report() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        example = [
            "grid",
            str(MEUSE),
            str(Path(folder, "zinc.tif")),
            "-v",
            "zinc",
            "--crs",
            "28992",
        ]
        example += ["--mask", str(MEUSE.with_name("outline.geojson"))]
        example += ["-r", "10", "--margin", "200", "--bands", "estimate,stderr", "--overwrite"]
        rows = [
            ("`xinterp --help`", min(_seconds(["--help"], folder) for _ in range(3)), 0.3),
            ("the Meuse example, first run", _seconds(example, folder), 30),
            ("the Meuse example, later runs", min(_seconds(example, folder) for _ in range(3)), 4),
        ]
    print("\n| start-up | seconds | limit |\n|---|---|---|")
    for title, seconds, limit in rows:
        print(f"| {title} | {seconds:.2f} | {limit}{' MISSED' * (seconds > limit)} |")
    return all(seconds <= limit for _, seconds, limit in rows)
