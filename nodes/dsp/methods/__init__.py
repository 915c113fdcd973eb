"""The methods. Each finds the folds up to a constant, and says how sure it is of them."""
