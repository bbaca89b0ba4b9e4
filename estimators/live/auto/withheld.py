"""A kind of caveat, apart from its maker so that the judge of counts need not import scipy."""


class Withheld(str):
    """The caveat on rows of a waveform that have no beam figure."""
