"""Element patterns: tables, and the MSI Planet format."""

from pipeline._readers.patterns.pattern_file import read_pattern
