"""The models. A model holds no data, and compiles to a program for the kernel."""
