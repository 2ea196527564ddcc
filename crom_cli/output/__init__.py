"""Quantities of interest, pictures and ParaView files."""
