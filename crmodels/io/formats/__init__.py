"""A file for each format, which recognises it and takes its columns to `assembly`."""
