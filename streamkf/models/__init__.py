"""What a model is. A model holds no data, and compiles to a program for the kernel."""
