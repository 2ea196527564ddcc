"""One component's finite element operators."""
