"""Reading and writing users' files: text, path tables and the output of ray tracers."""
