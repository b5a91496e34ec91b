"""scikit-learn estimators, thin over the functions."""
