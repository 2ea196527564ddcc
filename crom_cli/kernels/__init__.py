"""The few loops that NumPy cannot run at speed, in C."""
