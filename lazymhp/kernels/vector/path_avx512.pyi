from .path_baseline import *  # noqa: F403
