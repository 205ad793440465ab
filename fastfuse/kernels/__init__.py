"""The array kernels, and the threads and instruction set that all native work runs on."""
