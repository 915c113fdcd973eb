"""SigMF: recordings that describe themselves."""
