"""The HDF5 file: its layout, its lock and its commits."""
