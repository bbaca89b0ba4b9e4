"""HDF5, with NeXus and MATLAB v7.3.

The library gives zeros for whatever a file lacks, and looks for a linked file in the working folder
too. So links, virtual data sets and external storage are all followed here.
"""

from streamer.offline.readers.formats.hdf5.tree import hdf5_arrays

__all__ = ["hdf5_arrays"]
