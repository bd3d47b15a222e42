"""Running a program as a user would, and timing several in turns."""

import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from benchmarks.jobs import inputs

ROOT = Path(__file__).parents[2]
Run = Callable[[], float]  # gives seconds


def _own_proj(program: object) -> dict[str, str]:
    """A program of a conda environment that is not activated does not find its PROJ database."""
    data = Path(shutil.which(str(program))).resolve().parents[1] / "share" / "proj"
    return {"PROJ_DATA": str(data)} if data.is_dir() else {}


@dataclass(frozen=True)
class Bench:
    folder: Path
    release: str
    rounds: int | None
    real: dict[str, Path | None]

    def __post_init__(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if not (old := self.folder / self.release).exists():
            tar = subprocess.check_output(["git", "archive", self.release, "xinterp"], cwd=ROOT)
            old.mkdir()
            subprocess.run(["tar", "-x", "-C", old], input=tar, check=True)

    def samples(self, name: str) -> tuple[Path, str]:
        """A CSV of x, y and z, and a word for where it is from."""
        table = (
            inputs.SIMULATED[name]() if self.real[name] is None else inputs.read(self.real[name])
        )
        table.to_csv(path := self.folder / f"{name}.csv", index=False, float_format="%.3f")
        return path, "simulated" if self.real[name] is None else "real"

    def in_turns(self, *runs: Run, rounds: int = 3) -> list[float]:
        """The least time of each. Taking turns lets all meet the same noise."""
        times = [[run() for run in runs] for _ in range(self.rounds or rounds)]
        return [min(own) for own in zip(*times, strict=True)]

    def program(self, *commands: list[object]) -> Run:
        """Commands one after another. The time is NaN if a program is not installed."""

        def run() -> float:
            if not all(shutil.which(str(command[0])) for command in commands):
                return math.nan
            return sum(self._timed(command, **_own_proj(command[0]))[0] for command in commands)

        return run

    def command(self, *arguments: object, released: bool = False, cold: bool = False) -> Run:
        """A whole `xinterp` command. If `cold`, its kernel cache is empty."""
        return lambda: self._python(["-m", "xinterp", *arguments], released, cold)[0]

    def script(self, name: str, *arguments: object, released: bool = False) -> Run:
        """A function of `scripts`, which times itself."""
        command = ["-m", "benchmarks.jobs.scripts", name, *arguments]
        return lambda: float(self._python(command, released, cold=False)[1])

    def _python(self, arguments: list[object], released: bool, cold: bool) -> tuple[float, str]:
        command = [sys.executable, *arguments]
        path = os.pathsep.join([str(self.folder / self.release)] * released + [str(ROOT)])
        if cold:
            with tempfile.TemporaryDirectory() as empty:
                return self._timed(command, PYTHONPATH=path, NUMBA_CACHE_DIR=empty)
        cache = self.folder / "kernels"
        while True:  # a run that had to compile does not count
            before = set(cache.rglob("*.nbc"))
            result = self._timed(command, PYTHONPATH=path, NUMBA_CACHE_DIR=str(cache))
            if set(cache.rglob("*.nbc")) == before:
                return result

    def _timed(self, command: list[object], **variables: str) -> tuple[float, str]:
        """Users set no thread variable, and their packages have bytecode."""
        kept = {
            name: value
            for name, value in os.environ.items()
            if not name.endswith(("_THREADS", "DONTWRITEBYTECODE"))
        }
        start = time.perf_counter()
        done = subprocess.run(
            list(map(str, command)),
            cwd=self.folder,
            env=kept | variables,
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
        return time.perf_counter() - start, done.stdout
