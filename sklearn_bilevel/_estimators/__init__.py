"""The scikit-learn estimators and their input checks."""
