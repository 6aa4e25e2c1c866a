from .parents import find_parents as find_parents
