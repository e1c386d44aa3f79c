"""What calibration and estimation share: free parameters, the model that they make, targets and identification."""
