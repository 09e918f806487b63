"""Weather sensors' output and weather files. `stream.py` reads the live kinds, and `file.py` the files."""
