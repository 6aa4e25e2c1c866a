"""Other people's methods, each a program that runs in a child process and never imports lazymhp.

python -m benchmarks.baselines.NAME TASK FOLDER JSON_OPTIONS

reads its input from FOLDER, and prints one line of JSON. `benchmarks.exchange` is the other end.
"""
