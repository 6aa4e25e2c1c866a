from .adam_baseline import *  # noqa: F403
