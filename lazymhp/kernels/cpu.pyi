VECTOR_PATHS: tuple[str, ...]
