# Phase-only codewords that maximise the worst gain in their bin.
name: flat_top
