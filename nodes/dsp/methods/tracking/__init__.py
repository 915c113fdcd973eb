"""The methods that predict each sample from those before it: `lp` and `auto`."""
