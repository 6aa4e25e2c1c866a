# Hogwild Adam (training/README.md). Threads take batches of sequences, and step the rows of each sequence's
# entities without a lock. Every sequence would also write û and the decays, so those are shared once a batch.

from libc.math cimport exp, sqrt, sqrtf

include "../vector/simd.pxi"
include "../vector/rate.pxi"
include "sequence.pxi"
include "step.pxi"

# The arrays of `Visits` in training/solvers/visits.py.
cdef struct VisitArrays:
    const int64_t* first_event
    const int64_t* first_visit
    const int32_t* row
    const int32_t* visit
    const float* durations
    const uint8_t* scored
    int64_t most_events  # in one sequence
    int64_t most_visits
    int64_t batch_visits

# What the threads exchange at the start and the end of each batch: û = Σ_x u_x, and the decays.
cdef struct SyncState:
    int threads
    double* totals  # threads × width: û is their sum, and each thread writes only its own row
    double* decays  # K
    float* decay_moments  # K × 4: two weights, as in a record, and two moments
    double slowest
    double fastest
    float decay_rate

cdef struct Epoch:
    SharedModel shared
    DataSums sums
    StepRule rule
    const VisitArrays* visits
    SyncState* sync
    float* scratch
    int64_t scratch_size  # of each thread's part
    const int64_t* order
    const int64_t* batches
    double* log_likelihoods  # for each batch


cdef inline int64_t in_lines(int64_t count) noexcept nogil:
    return (count + LINE - 1) // LINE * LINE


cdef int64_t lay_out(
    const SharedModel* shared, const VisitArrays* visits, float* memory, Workspace* work
) noexcept nogil:
    """Divide one thread's memory, and return how many floats that takes."""
    cdef int64_t width = shared.shape.width, by_timescale = in_lines(shared.own_width)
    cdef int64_t by_event = in_lines(visits.most_events * shared.shape.timescales + LINE)
    work.moved, work.decay_gradient, work.own_decay_gradient = memory, memory + width, memory + 2 * width
    work.decays = work.own_decay_gradient + by_timescale
    work.lane_decays = work.decays + by_timescale
    work.others = work.lane_decays + width
    work.state = work.others + 2 * width
    work.own_staged = work.state + 5 * width
    work.inverse_rate = work.own_staged + 2 * by_timescale
    work.fade = work.inverse_rate + in_lines(visits.most_events)
    work.own_fade, work.r_lag = work.fade + by_event, work.fade + 3 * by_event
    work.r = work.q = work.fade + 2 * by_event
    work.rows = <int32_t*>(work.fade + 4 * by_event)
    work.slots = <float*>work.rows + in_lines(visits.batch_visits + AHEAD)
    return work.slots + visits.most_visits * shared.slot_size + LINE - memory


cdef void begin_batch(const SharedModel* shared, const SyncState* sync, Workspace* work) noexcept nogil:
    """Copy û and the decays into the thread's workspace, and clear its sums."""
    cdef int width = shared.shape.width, f, k, thread
    cdef double* total = <double*>work.state
    memset(work.moved, 0, (2 * width + shared.own_width) * sizeof(float))
    memset(total, 0, width * sizeof(double))
    for thread in range(sync.threads):
        for f in range(width):
            total[f] += sync.totals[thread * width + f]
    for k in range(shared.shape.timescales):
        work.decays[k] = sync.decays[k]
    for f in range(width):
        work.others[f] = total[f]
        work.others[width + f] = total[f] - work.others[f]
        work.lane_decays[f] = work.decays[shared.shape.block[f]]
    work.log_likelihood = 0


cdef void end_batch(
    const SharedModel* shared, SyncState* sync, const StepRule* rule, Workspace* work, int thread
) noexcept nogil:
    """Publish the change of û, and step the logarithm of each decay."""
    cdef float* moments
    cdef double gradient, delta
    cdef int f, k
    for f in range(shared.shape.dim):
        sync.totals[thread * shared.shape.width + f] += work.moved[f]
        work.own_decay_gradient[shared.shape.block[f]] += work.decay_gradient[f]
    for k in range(shared.shape.timescales):
        moments, gradient = sync.decay_moments + 4 * k, work.own_decay_gradient[k]
        moments[2] = rule.keep_first * moments[2] + rule.take_first * gradient
        moments[3] = rule.keep_second * moments[3] + rule.take_second * gradient * gradient
        delta = sync.decay_rate * advance_weights(rule, moments) * moments[2] / sqrt(moments[3] + TINY)
        if sync.decay_rate > 0:
            delta = min(max(delta, -1), 1)
            sync.decays[k] = min(max(sync.decays[k] * exp(delta), sync.slowest), sync.fastest)


cdef inline void learn_from(
    const SharedModel* shared, const DataSums* sums, const StepRule* rule, Workspace* work,
    const OneSequence* sequence, int form
) noexcept nogil:
    cdef int timescales = 1 if form == ONE_BLOCK else shared.shape.timescales, k
    for k in range(timescales):
        walk_own_forward(shared, work, sequence, k)
    walk_forward(shared, work, sequence, form)
    work.log_likelihood += log_rates(work.inverse_rate, sequence.events)
    for k in range(timescales):
        walk_own_backward(shared, work, sequence, k)
    walk_backward(shared, work, sequence, form)
    step_entities(shared, sums, rule, work, sequence, form)


cdef void run_batch(const Epoch* epoch, Py_ssize_t batch, int thread) noexcept nogil:
    """Learn from one batch of sequences. Each is scored just before its own step."""
    cdef SharedModel shared = epoch.shared  # copies, which the compiler knows that no store can change
    cdef DataSums sums = epoch.sums
    cdef StepRule rule = epoch.rule
    cdef const VisitArrays* visits = epoch.visits
    cdef const int64_t* order = epoch.order + epoch.batches[batch]
    cdef int64_t sequences = epoch.batches[batch + 1] - epoch.batches[batch]
    cdef uint64_t mode = flush_denormals()
    cdef int form = block_form(shared.shape.timescales)
    cdef Workspace work
    cdef OneSequence sequence
    cdef int64_t i, h, event, listed = 0
    lay_out(&shared, visits, epoch.scratch + thread * epoch.scratch_size, &work)
    begin_batch(&shared, epoch.sync, &work)
    # With the batch's rows in one list, the walks can ask for them ahead, across the ends of sequences.
    for i in range(sequences):
        h = order[i]
        event, sequence.visits = visits.first_event[h], visits.first_visit[h + 1] - visits.first_visit[h]
        prefetch(visits.durations + event * DURATIONS)
        prefetch(<const float*>(visits.visit + event))
        prefetch(<const float*>(visits.scored + event))
        memcpy(work.rows + listed, visits.row + visits.first_visit[h], sequence.visits * sizeof(int32_t))
        listed += sequence.visits
    sequence.row = work.rows
    for i in range(sequences):
        h = order[i]
        event = visits.first_event[h]
        sequence.events = visits.first_event[h + 1] - event
        sequence.visits = visits.first_visit[h + 1] - visits.first_visit[h]
        sequence.visit, sequence.scored = visits.visit + event, visits.scored + event
        sequence.durations = visits.durations + event * DURATIONS
        if form == ONE_BLOCK:
            learn_from(&shared, &sums, &rule, &work, &sequence, ONE_BLOCK)
        else:
            learn_from(&shared, &sums, &rule, &work, &sequence, form)
        sequence.row += sequence.visits
    end_batch(&shared, epoch.sync, &rule, &work, thread)
    set_float_mode(mode)
    epoch.log_likelihoods[batch] = work.log_likelihood


cdef SharedModel shared_of(shape) except *:
    cdef SharedModel shared
    shared.shape = shape_of(shape)
    shared.own_width = (shape.timescales + 8) // 8 * 8
    shared.slot_size = 2 * shape.width + OWN_PARTS * shared.own_width
    return shared


cdef VisitArrays visit_arrays(visits) except *:
    return VisitArrays(
        longs(visits.first_event), longs(visits.first_visit), ints(visits.row), ints(visits.visit),
        floats(visits.durations), flags(visits.scored), visits.most_events, visits.most_visits, visits.batch_visits,
    )


def scratch_size(shape, visits):
    """Return how many floats of working memory each thread needs."""
    cdef SharedModel shared = shared_of(shape)
    cdef VisitArrays arrays = visit_arrays(visits)
    cdef Workspace work
    cdef float origin = 0
    return lay_out(&shared, &arrays, &origin, &work)


def run_epoch(shape, visits, order, batches, parameters, records, sums, rule, scratch):
    """Learn from the sequences in `order`, which `batches` divides. Returns the sum of their log-likelihoods.

    The arguments are described in training/solvers/adam.py. `scratch` has a row for each thread, zero at first.
    """
    cdef SharedModel shared = shared_of(shape)
    shared.susceptibility, shared.influence = floats(parameters.susceptibility), floats(parameters.influence)
    shared.records, shared.record_size = floats(records.table), records.table.shape[1]
    cdef VisitArrays arrays = visit_arrays(visits)
    cdef StepRule steps = StepRule(rule.rate, rule.keep_first, rule.take_first, rule.keep_second, rule.take_second)
    cdef DataSums terms = DataSums(
        floats(sums.mass), floats(sums.drive), floats(sums.prior_rates), floats(sums.ceiling), floats(sums.own),
        sums.susceptibility_count, sums.influence_count, sums.scaled_time,
    )
    totals, found = np.zeros((len(scratch), shape.width)), np.zeros(len(batches) - 1)
    totals[0, :shape.dim] = sums.susceptibility
    cdef SyncState sync = SyncState(
        len(scratch), doubles(totals), doubles(parameters.decays), floats(records.decays), rule.slowest, rule.fastest,
        rule.decay_rate,
    )
    cdef Epoch epoch = Epoch(
        shared, terms, steps, &arrays, &sync, floats(scratch), scratch.shape[1], longs(order), longs(batches),
        doubles(found),
    )
    parallel_for(<Work>run_batch, &epoch, len(found), sync.threads)
    return float(np.sum(found))
