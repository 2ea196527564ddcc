"""An array of cells from its components."""
