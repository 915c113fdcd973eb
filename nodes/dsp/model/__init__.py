"""What is assumed of the board and the signal, and how it is learnt. The stages read it.

the board     board, step: from the raw samples, so that every stage works in the true fold steps
              feedback: each count's own voltage and the settling, which only `restore` needs
the signal    predictor: an autoregression, by which the methods choose folds
              priors, spectra, lattice, aliases: what stands in for it until there is lock
              smoothness: against which the checks find edges
"""
