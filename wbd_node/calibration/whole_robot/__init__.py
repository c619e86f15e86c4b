"""`self-calibrate`: one fit of the model, the encoders, the IMU and the F/T sensors.

A recording becomes a `take`. `measurement` says what its sensors should read, given
the `parameters` and the motion of the `tree`; the `solver` makes the two agree, under
`weights` that leave touches out. `procedure` runs it all and tests the result,
`diagnosis`, `advice` and `report` explain it, and `folder` stores it.
"""
