"""The experiments of Nickel and Le, repeated. `python -m benchmarks.paper --help` lists them."""
