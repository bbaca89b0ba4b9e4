"""How far an estimate is from the truth."""

import numpy as np


def rms(error):
    return float(np.sqrt(np.mean(np.square(error, dtype=float))))
