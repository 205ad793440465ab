"""Examples, which `fastfuse example` writes out."""
