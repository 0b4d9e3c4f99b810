import os
from pathlib import Path

import pytest

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    """Real models, labelled frames and problems with known optima."""
    folder = (ROOT / os.environ.get("FUSES_TEST_DATA", "../shared")).resolve()
    if not (folder / "data").is_dir():
        pytest.skip(f"no test data at {folder}; set FUSES_TEST_DATA")
    return folder
