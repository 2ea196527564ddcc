"""HDF5 artifacts: versioned trees of named arrays."""
