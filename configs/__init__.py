"""The shipped model and case files, which `crom init` copies."""
