"""`self-calibrate`: one fit of the model, the encoders, the IMU and the F/T sensors.

A *take* is one recording, an *instrument* is the IMU or an F/T sensor, and the *rig* is
how the robot is held. docs/derivations.md has the formulas.

| Step | Modules |
|---|---|
| A recording becomes smooth samples of its `instruments` | `dataset`, `rig` |
| What they should read, given the `parameters` | `measurement`, `tree` |
| Make the two agree, and leave touches out | `solver`, `weights`, `steps` |
| Choose each F/T sensor's prior | `nearly_right` |
| Run those, and test the result | `procedure`, `assessment` |
| Explain it | `diagnosis`, `advice`, `wording`, `report` |
| Store it as what the node reads | `export`, `folder` |
"""
