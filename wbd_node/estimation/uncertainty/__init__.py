"""How sure each torque and contact force is.

An estimate's error is linear in what is wrong with the model and the sensors:

    error = J θ,    covariance = J Σ Jᵀ

`priors` and `stored_fit` give Σ, and `linearisation` gives J. `uncertainty_tracker`,
beside this package, decides when J is worked out again.
docs/derivations.md has the formulas.
"""
