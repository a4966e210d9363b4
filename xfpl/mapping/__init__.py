"""From numbers at stations to the same numbers at other places, by way of covariates."""
