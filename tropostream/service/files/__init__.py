"""What is taken from watched files and folders?

1. `watcher.py` notices a new or changed file.
2. `loaders.py` reads each kind away from the event loop, and gives it to the engine: ephemerides, GNSS delays
   and profiles of the air.
3. `trace_process.py` traces a profile's rays in a process of its own.
"""
