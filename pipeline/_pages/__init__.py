"""Markdown pages that are computed from results."""
