"""Species on an array whose flow is known: their conditions, their equations in both couplings, and their solve."""
