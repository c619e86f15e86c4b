"""The thresholds that judge a reading and are no settings, with where they come from.

"Sound" figures are the largest in simulated and real walks, landings and pushes at
100 Hz. A pair is for a sensor's two triples: force and moment in N and Nm, or angular
velocity and acceleration in rad/s and m/s².
"""

import math

# What no sound robot reads.

MAX_ANGLE = 2 * math.pi  # rad
IMU_RANGE = (35.0, 160.0)  # the full scale of a MEMS gyroscope, and 16 g
JOINT_STEP = 0.06  # rad beyond its motion so far; a knock on a real iCub gave 0.025
WRIST_STEP = 0.2  # rad; a flick sends a wrist through its play
JOINT_ACCELERATION = 40.0  # rad/s² that a joint might keep up through a gap
FT_STEP = (2.0, 0.25)  # times the robot's weight, and m; sound: 0.6 and 0.08
IMU_STEP = (3.0, 50.0)  # sound: 0.9 and 11
FT_STEP_TO_ZERO = (2.0, 0.2)  # a sound sensor passes through zero by smaller steps
IMU_STEP_TO_ZERO = (0.1, 0.5)

# Faults that are known by how they go on.

FT_NOISE_FLOOR = (0.01, 0.0004)  # a tenth of an iCub's
IMU_NOISE_FLOOR = 0.003  # m/s²; a third of an iCub's
IMU_REPEATS = 0.2  # s; real ones repeat a reading for up to 0.13 s
STUCK_READINGS = 25  # a real axis repeats itself one time in four, and up to 7 times
STUCK_SECONDS = 0.24
TRAVEL = 0.01  # rad; six steps of an encoder, and so certainly a motion
SLOWING = 1.3  # by which a travel outlasts the one before; braking gives 1.7 or more
FT_SUDDEN = (12.0, math.inf)  # a step from which a sensor is looked at more closely
IMU_SUDDEN = (0.4, 4.0)
FELT = 2.0  # N that an arm's sensor feels of such a step; a sound one feels 8
FT_ROUGHNESS = 18.0  # N in the quietest direction; sound: 8, and 13 if uncalibrated
IMU_ROUGHNESS = 10.0  # m/s², likewise
SHARED = 0.25  # of what one sensor feels; if another feels as much, it is real
OFFSET_STEP = 30.0  # N
OFFSET_TWIST = (0.5, 0.1)  # Nm, and a share of the moment; sound: 0.07 Nm
CLIPPED = 0.05  # of the noise in the next quietest direction

# The way back.

PROBATION = 0.1  # s of good readings before a failed source gives values again
VETTING = 0.35  # s of them before it is tested; long enough for any check to speak
SIMULATOR_VETTING = 0.15  # s; its sensors are not dead from the start
REVIEW_PERIOD = 0.045  # s between tests, which cost a few predictions each
RESIDUAL_NOISE = (2.0, 0.2)  # noise, and the lag of the derivatives in motion
DEVIATIONS = 3.0  # of the model's errors; the worst published sensor is at 2.7
MOSTLY_GONE = 0.4  # of a change that was seen, which may be left when it is undone
STANDING = 0.2  # of the robot's weight, from which a sole is taken to bear it
FLOOR_CONE = math.radians(20)  # about the vertical, within which a floor pushes
PUSH_LEVERS = (0.05, 1.0)  # m from a sensor to the line of a force on its limb
PUSH_TWIST = (0.1, 0.2)  # Nm, and a share of the moment, about that line
ARMING_MARGIN = 0.6  # of `health.limit_margin`; the rest keeps a part from fluttering

# Gravity.

GRAVITY_SIZE = 0.1  # share by which the IMU may be off
GRAVITY_PATIENCE = 0.3  # s for which a bump shows in the estimate of gravity
UPSIDE_DOWN = math.radians(135)  # the limit where no support is known to be level
SAME_GRAVITY = math.radians(2)  # a tilt that leaves offsets as good as they were

# The torques.

LONGEST_HOLD = 0.035  # s in a second for which old torques stand in for implausible
FIRST_PAUSE = 0.2  # s without an obstacle before a stopped part is armed again
LONGEST_PAUSE = 6.4  # s
FORGIVEN_AFTER = 5.0  # s of being fed, after which the next stop counts as a first
