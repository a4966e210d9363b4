"""The regression of distributions on covariates: training, predicting and validating."""
