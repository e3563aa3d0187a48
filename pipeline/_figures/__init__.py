"""Pictures. Each reads a dataset and never simulates."""
