"""Model reduction algorithms: arrays in, arrays out."""
