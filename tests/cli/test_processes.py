"""The command as a real process: clusters, signals and limits."""

import os
import signal
import socket
import subprocess
import sys
import time

import pytest
from numpy.testing import assert_array_equal

from tests.clusters import separate_cluster
from tests.rasters import read
from xinterp.cli import cluster

ZINC = "meuse.csv -v zinc --crs 28992 -m idw --mask outline.geojson"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def start(line, **options):
    command = [sys.executable, "-m", "xinterp", "grid", *line.split()]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)


def finish(process):
    try:
        stderr = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert "Traceback" not in stderr
    return process.returncode, stderr


def test_workers_give_the_same_map(run, folder):
    run(f"grid {ZINC} threads.tif -r 20")
    code, stderr = finish(start(f"{ZINC} workers.zarr -r 20 --chunks 64 --workers 2"))
    assert (code, "2 workers" in stderr, "Warning" in stderr) == (0, True, False)
    assert_array_equal(read(folder / "workers.zarr"), read(folder / "threads.tif"))


def test_a_running_scheduler_gives_the_same_map(run, folder, tmp_path_factory):
    run(f"grid {ZINC} threads.tif -r 20")
    with separate_cluster(tmp_path_factory.mktemp("elsewhere"), workers=1) as (address, _):
        run(f"grid {ZINC} remote.tif -r 20 --chunks 64 --scheduler {address}")
    assert_array_equal(read(folder / "remote.tif"), read(folder / "threads.tif"))


def test_an_unreachable_scheduler_is_a_clear_error(refuse, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as reserved:  # bound, so that it is ours, but not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        refuse(
            f"grid {ZINC} z.tif --scheduler {address}", f"No Dask scheduler answered at {address}"
        )
    refuse(f"grid {ZINC} z.tif --scheduler tcp://127.0.0.1:port", "Cannot connect")


@posix
@pytest.mark.parametrize(
    ("fate", "options"), [(signal.SIGINT, "--workers 1"), (signal.SIGTERM, "")]
)
def test_a_signal_exits_non_zero_and_leaves_nothing(folder, fate, options):
    before = set(folder.iterdir())
    process = start(
        f"{ZINC} z.tif -r 0.2 --no-disk-check {options}",
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not list(folder.glob("z.tif.partial-*/*")):
        time.sleep(0.02)
    os.killpg(process.pid, fate)  # as a terminal does, to the command and its workers
    assert finish(process)[0] == 128 + fate
    assert set(folder.iterdir()) == before


@posix
def test_a_limit_on_file_size_exits_non_zero_and_keeps_the_old_file(run, folder):
    import resource

    run(f"grid {ZINC} z.tif -r 10")
    old = (folder / "z.tif").read_bytes()
    limit = (len(old) - 100,) * 2
    process = start(
        f"{ZINC} z.tif -r 10 --overwrite",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit),
    )
    code, stderr = finish(process)
    assert (code, "Could not write z.tif" in stderr) == (1, True)
    assert (folder / "z.tif").read_bytes() == old
