"""The regression of DTR distributions on covariates: training, predicting and validating."""
