"""The engine run over files, in the data's own time."""
