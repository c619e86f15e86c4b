"""Fits from data: F/T matrices, inertial parameters, skin gains, or the whole robot.

| Command | Its way through this package |
|---|---|
| `calibrate` | `reading`, `dataset`, `ft_matrix` |
| `identify` | `reading`, `dataset`, `identification`, `urdf_writer` |
| `identify start`, by RPC | `observations`, `online` |
| `calibrate-skin` | `skin_gains` |
| `self-calibrate` | `reading`, `whole_robot` |

Both kinds of `identify` solve with `regressor` and `inertial`. Each offline fit is
tested on a stretch of the recording that it has not seen.
"""
