"""First stage: bytes to grids of text cells, from text files, workbooks and R files."""
