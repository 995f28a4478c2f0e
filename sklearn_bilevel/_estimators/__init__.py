"""The scikit-learn estimators, whose parameters steer the layers below."""
