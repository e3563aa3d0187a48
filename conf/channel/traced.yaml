# The links of a path table: set channel.file.
name: traced
