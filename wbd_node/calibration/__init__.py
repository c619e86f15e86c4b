"""Fits from data: F/T matrices, inertial parameters, skin gains, or the whole robot.

| Command | Its way through this package |
|---|---|
| `self-calibrate` | `reading`, `whole_robot` |
| `calibrate` | The same, through `sensors_only` |
| `identify` | The same, through `links_only` |
| `identify start`, by RPC | `observations`, `online`, `regressor`, `inertial` |
| `calibrate-skin` | `skin_gains` |

Each offline fit is tested on a stretch of the recording that it has not seen.
"""
