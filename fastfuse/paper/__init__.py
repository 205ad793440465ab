"""The experiments of Nurellari, Aldalahmeh, Ghogho and McLernon (arXiv:1506.01210)."""
