HAS_OPENMP: bool
VECTOR_PATHS: tuple[str, ...]
