"""From a user's Dataset to screened daily series."""
