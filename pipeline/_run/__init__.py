"""Shards from a plan: storing them, distributing them and adding them up."""
