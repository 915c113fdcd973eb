"""The hardware as pure code: circuit model, test signals and byte protocols."""
