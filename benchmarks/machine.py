"""What a benchmark ran on, and the Markdown tables that it prints."""

import os
import platform
import resource
import shutil
import subprocess
from importlib import metadata
from pathlib import Path


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    named = [line.split(":", 1)[1].strip() for line in lines if line.startswith("model name")]
    from llvmlite import binding

    name = named[0] if named else platform.processor() or platform.machine()
    return f"{name} ({binding.get_host_cpu_name()}), {os.cpu_count()} cores"


def keep_to_one_core() -> None:
    """Call it before NumPy loads. Libraries and child processes then see a machine of one core."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def package_versions(*names: str) -> str:
    found = []
    for name in names:
        try:
            found.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            found.append(f"{name} missing")
    return ", ".join([f"Python {platform.python_version()}", *found])


def r_package_version(name: str) -> str | None:
    """None if R or the package is missing."""
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", f'cat(as.character(packageVersion("{name}")))']
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.stdout.strip() if done.returncode == 0 else None


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print("|---" * len(names) + "|")


def peak_mb() -> float:
    """This process's peak resident memory."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, `ru_maxrss` starts from the parent's peak
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
