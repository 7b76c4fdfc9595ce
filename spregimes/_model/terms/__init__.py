"""The terms of the linear predictor. Each is some columns and a penalty."""
