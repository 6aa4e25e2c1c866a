# What the link test needs at its targets' events: the pooled excitation, which is what a target would receive if
# every entity had weight 1, and the exposure that a target loses by leaving the risk set.

cdef enum:
    # An entry of the active entities goes on after r: whether its entity has acted, then e · W of its event.
    ACTED, LATER

cdef struct Pooling:
    KernelModel model
    Sequences events
    const int64_t* batches
    const int32_t* target_row  # each event's row of the results, or -1
    double* pooled  # K: Σ e · β · fade over the earlier events
    double* lost  # K + 1: the exposure lost after this event, of the pooled excitation and of the model's links
    bint out_of_memory


cdef inline double kernel_mass_in_window(const Pooling* job, Py_ssize_t h, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
    """W: the part of event i's kernel that lies in its window."""
    cdef double decay = job.model.decays[k], begins = max(job.events.time[i], job.events.start[h])
    cdef double exponent = decay * (job.events.end[h] - begins)
    return fade(decay * (begins - job.events.time[i])) * one_less(fade(exponent), exponent)


cdef void lose_to_later(
    const Pooling* job, ActiveEntities* own, double* later, const floating* u, const floating* v, Py_ssize_t h
) noexcept nogil:
    """Walk backwards, and set `job.lost` to the exposure that each target loses to the events after its own.

    `later` holds Σ e · W · v for each factor, then Σ e · W for each timescale. Each entry of `own` gets its e · W.
    """
    cdef const KernelModel* p = &job.model
    cdef Py_ssize_t i, f, k, x, width = p.timescales + 1
    cdef double* entry
    memset(later, 0, (p.dim + p.timescales) * sizeof(double))
    for i in range(job.events.offsets[h + 1] - 1, job.events.offsets[h] - 1, -1):
        x = job.events.rows[job.events.entity[i]]
        if job.target_row[i] >= 0:
            memmove(job.lost + job.target_row[i] * width, later + p.dim, p.timescales * sizeof(double))
            job.lost[job.target_row[i] * width + p.timescales] = dot(u + x * p.dim, later, p.dim)
        entry = enter(p, own, x, job.events.time[i]) + p.timescales + LATER
        for k in range(p.timescales):
            entry[k] = multipliers_of(p, job.events.classes, i)[k] * kernel_mass_in_window(job, h, i, k)
            later[p.dim + k] += entry[k]
            for f in range(p.blocks[k], p.blocks[k + 1]):
                later[f] += entry[k] * v[x * p.dim + f]


cdef void lose_to_earlier(
    const Pooling* job, ActiveEntities* own, Excitation* z, const double* pooled_count, const floating* u, Py_ssize_t h,
    Py_ssize_t i,
) noexcept nogil:
    """Add to `job.lost` what event i's entity loses of the earlier events' kernels, and of its sparse links."""
    cdef const KernelModel* p = &job.model
    cdef Py_ssize_t c, k, x = job.events.rows[job.events.entity[i]], timescales = p.timescales
    cdef Py_ssize_t sources = 0 if p.incoming.starts == NULL else find_active_links(&p.incoming, own, x)
    cdef double* lost = job.lost + job.target_row[i] * (timescales + 1)
    cdef const double* r
    cdef double mass
    for k in range(timescales):
        mass = kernel_mass_in_window(job, h, i, k)
        lost[k] += mass * pooled_count[k]
        lost[timescales] += mass * from_others(p, z, k, x, u + x * p.dim, u, 0, False)
        for c in range(sources):
            r = aged_entry(p, own, own.links[2 * c + 1], job.events.time[i])
            lost[timescales] += p.incoming.weights[own.links[2 * c] * timescales + k] * (
                mass * r[k] if r[timescales + ACTED] else r[timescales + LATER + k]
            )


cdef void pool_sequence(
    const Pooling* job, ActiveEntities* own, double* memory, const floating* u, const floating* v, Py_ssize_t h
) noexcept nogil:
    cdef const KernelModel* p = &job.model
    cdef const Sequences* events = &job.events
    cdef Py_ssize_t instant = events.offsets[h], last = events.offsets[h + 1], after, i, k, x
    cdef Excitation z = excitation_in(memory, 0)
    cdef double* pooled_count = memory + p.dim
    cdef double* r
    cdef double gap, amount
    if p.has_risk_set:
        lose_to_later(job, own, memory, u, v, h)
    memset(memory, 0, (p.dim + p.timescales) * sizeof(double))
    while instant < last:
        after = end_of_instant(events, instant, last)
        gap = events.time[instant] - events.time[max(instant - 1, events.offsets[h])]
        for k in range(p.timescales):
            amount = fade(p.decays[k] * gap)
            pooled_count[k] *= amount
            if p.has_risk_set:
                scale_excitation(p, &z, k, amount, False)
        for i in range(instant, after):
            if job.target_row[i] >= 0:
                for k in range(p.timescales):
                    job.pooled[job.target_row[i] * p.timescales + k] = p.decays[k] * pooled_count[k]
        for i in range(instant, after):
            x = events.rows[events.entity[i]]
            if p.has_risk_set and job.target_row[i] >= 0:
                lose_to_earlier(job, own, &z, pooled_count, u, h, i)
            r = enter(p, own, x, events.time[i]) if p.has_risk_set else NULL
            for k in range(p.timescales):
                amount = multipliers_of(p, job.events.classes, i)[k]
                pooled_count[k] += amount
                if p.has_risk_set:
                    excite(p, &z, k, x, v + x * p.dim, amount, 0, False)
                    r[k], r[p.timescales + ACTED] = r[k] + amount, 1
        instant = after


cdef void pool_batch(Pooling* job, Py_ssize_t batch, int _thread) noexcept nogil:
    cdef const KernelModel* p = &job.model
    cdef double* memory = <double*> malloc((p.dim + p.timescales) * sizeof(double))
    cdef ActiveEntities own = no_active_entities(p, 1 + p.timescales)
    cdef unsigned mode = flush_denormals()
    cdef Py_ssize_t h, length
    for h in range(job.batches[batch], job.batches[batch + 1]):
        length = job.events.offsets[h + 1] - job.events.offsets[h]
        if memory == NULL or not empty_table(&own, length if p.has_risk_set else 0, p.entities):
            job.out_of_memory = True
            break
        if p.is_single:
            pool_sequence(job, &own, memory, <const float*> p.susceptibility, <const float*> p.influence, h)
        else:
            pool_sequence(job, &own, memory, <const double*> p.susceptibility, <const double*> p.influence, h)
    restore_denormals(mode)
    release(&own)
    free(memory)


def pool_excitation(model, events, rows, classes, batches, target_row, pooled, lost, int threads):
    """Fill `pooled` (rows × K) with Σ_j e[j,k] · β_k · exp(−β_k (t − t_j)) over the earlier events j.

    With a risk set, also fill `lost` (rows × (K + 1)). `target_row` has each event's row of both, or -1 to skip it.
    An entity has a row at all of its events or at none.
    """
    cdef Pooling job = Pooling(
        model_of(model), sequences_of(events, rows, classes), longs(batches), ints(target_row), doubles(pooled),
        doubles(lost), False,
    )
    parallel_for(<Work> pool_batch, &job, len(batches) - 1, threads)
    if job.out_of_memory:
        raise MemoryError
