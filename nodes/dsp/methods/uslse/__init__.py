"""USLSE: the folds are those that leave the least energy above the signal's band.

Zhang, Zhu, Qu and Soh, "Line spectral estimation via unlimited sampling", IEEE Trans. Aerosp.
Electron. Syst., 2024; its first stage, as Zhu et al.'s hardware paper uses it.
"""

from nodes.dsp.methods.uslse.method import Tally, Uslse

__all__ = ["Tally", "Uslse"]
