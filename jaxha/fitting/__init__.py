"""What calibration and estimation share: free parameters, their model, targets and identification."""
