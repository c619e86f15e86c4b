"""Close a joint torque loop across YARP. docs/control.md says how to start the
simulator and the node first.
"""

from wbd_node import load_settings
from wbd_node.control.motor_experiment import identify_simulated_motors
from wbd_node.control.over_ports import track_over_ports
from wbd_node.control.tracking import TRACKED_JOINTS

settings = load_settings()
motors = identify_simulated_motors(settings.model, TRACKED_JOINTS)
error, asked = track_over_ports(settings, motors, seconds=5.0)
print(
    f"simulated torque tracking error: {error:.3f} Nm RMS, on references that "
    f"vary by {asked:.3f} Nm"
)
