"""A scheduler and its workers as separate processes on the loopback interface."""

import contextlib
import json
import subprocess
import sys
import time


@contextlib.contextmanager
def dask_process(folder, *arguments):
    command = [sys.executable, "-m", "dask", *map(str, arguments)]
    command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def separate_cluster(folder, workers):
    """Give the scheduler's address, and the processes: the scheduler, then the workers."""
    contact = folder / "scheduler.json"
    scheduler = ("scheduler", "--port", 0, "--scheduler-file", contact)
    worker = ("worker", "--scheduler-file", contact, "--nthreads", 1, "--no-nanny")
    with contextlib.ExitStack() as stack:
        roles = [scheduler, *[worker] * workers]
        processes = [stack.enter_context(dask_process(folder, *role)) for role in roles]
        while not (contact.exists() and contact.read_text().rstrip().endswith("}")):
            assert processes[0].poll() is None, "the scheduler did not start"
            time.sleep(0.05)
        yield json.loads(contact.read_text())["address"], processes
