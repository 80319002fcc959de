"""The C sources of the kernels, and the means to compile and call them."""
