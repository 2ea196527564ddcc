"""Newton's method and the sparse direct solve."""
