"""Datasets, designs and the folders that hold them."""
