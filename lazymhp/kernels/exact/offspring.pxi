# The events that one event triggers directly at other entities.

def column_sums(table):
    """Return 2 × d: the largest value in each column of `table`, and the sum of the column's other values.

    Kept apart, they give the sum without any one row, free of cancellation even if that row dominates.
    """
    sums = np.zeros((2, table.shape[1]))
    if table.itemsize == 4:
        add_rows[float](floats(table), len(table), table.shape[1], doubles(sums))
    else:
        add_rows[double](doubles(table), len(table), table.shape[1], doubles(sums))
    return sums


cdef void add_rows(const floating* table, Py_ssize_t rows, Py_ssize_t dim, double* largest) noexcept:
    cdef double* rest = largest + dim
    cdef double value, lead
    cdef Py_ssize_t x, f
    with nogil:
        for x in range(rows):
            for f in range(dim):
                value, lead = table[x * dim + f], largest[f]
                rest[f] += value if value < lead else lead
                largest[f] = value if value > lead else lead


def children_at_others(u, v, sums, blocks):
    """Return rows × blocks: Σ_f v[y,f] · Σ_{x ≠ y} u[x,f] over each block of factors, for these rows y of u and v.

    `sums` is `column_sums` of all of u, and block k has the factors `blocks[k]:blocks[k + 1]`.
    """
    found = np.empty((len(u), len(blocks) - 1))
    if u.itemsize == 4:
        count_children[float](floats(u), floats(v), u.shape[1], doubles(sums), longs(blocks), found)
    else:
        count_children[double](doubles(u), doubles(v), u.shape[1], doubles(sums), longs(blocks), found)
    return found


cdef void count_children(
    const floating* u, const floating* v, Py_ssize_t dim, const double* sums, const int64_t* blocks, found
):
    memory = np.empty(dim)
    cdef double* terms = doubles(memory)
    cdef Py_ssize_t rows = len(found), columns = found.shape[1], y, f, k
    cdef double* children = doubles(found)
    with nogil:
        for y in range(rows):
            for f in range(dim):
                terms[f] = children_through(sums[f], sums[dim + f], u[y * dim + f], v[y * dim + f])
            for k in range(columns):
                children[y * columns + k] = total(terms + blocks[k], blocks[k + 1] - blocks[k])
