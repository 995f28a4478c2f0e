"""This layer is scikit-learn's side: parameters, input checks, attributes and messages."""
