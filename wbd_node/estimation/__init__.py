"""The estimator, its result, and the iDynTree calls behind them."""
