import numpy as np
import pytest

from tests.faults import SENSORS
from wbd_node.files import write_yaml


@pytest.fixture(scope="session")
def calibrated(tmp_path_factory):
    """The settings that declare the simulator's exact sensors calibrated."""
    path = tmp_path_factory.mktemp("calibrated") / "exact.calibration.yaml"
    sensors = {name: {"matrix": np.eye(6).tolist()} for name in SENSORS}
    write_yaml(path, {"format": 1, "sensors": sensors}, "Exact sensors")
    return {"calibration": path}
