from pathlib import Path

import pytest

from tests.output.clusters import separate_cluster


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    """The address of a scheduler with one worker, each a process of its own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        with separate_cluster(tmp_path_factory.mktemp("cluster"), 1) as (address, _):
            yield address
