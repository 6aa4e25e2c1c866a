# What a sweep with terms needs besides: `TermArrays` in training/sweeping/term_sweeper.py.
#
# Values by mode or by timescale are padded with zeros to a multiple of 8, and handled as vectors.

cdef enum:
    MODES = 8
    MOST_ADDS = 4096  # events in the float32 sums of a thread, before those move to float64

cdef struct Further:
    bint has_clock, has_pairs, once
    bint is_held  # the walks are left out, and what they last gave is used
    int padded  # K
    float shape  # a, or 0 without sizes
    const float* decays
    # For each row: μ by mode, then out. For each slot: background events by mode, then W, W′ and its history part.
    const float* rows
    float* tallies
    int tally_stride
    const float* penalty_shares  # for each row: ε of once.pxi
    const float* multipliers  # for each class: e by factor, then by timescale
    # For each event:
    const int32_t* classes
    const float* span
    const float* lead  # NULL without history
    const uint8_t* period  # of its time, or of its window's start
    const uint8_t* step
    const double* turns  # these three under `once` only
    const double* into
    const int32_t* window
    float* outside  # its rate from the background and the pairs
    float* sent  # what it adds to its sequence's Λ, and after `weigh` that sequence's size
    float* triggered  # the rest of its rate
    float* lost  # what `once` takes from Λ through the factors, or NULL
    const int32_t* chain_classes
    # For each sequence:
    const int64_t* first_event
    const double* counts
    double* spent  # Λ, which starts as the background's part
    # The clock:
    const float* levels
    const float* before
    const double* cycle
    const double* cycle_before  # times the step's length
    const double* anchors
    double step_length, turn_length
    const uint8_t* end_period  # for each window
    const float* end_since_anchor
    # A thread's sums are by class, then by period, then by step.
    int period_sums, step_sums, all_sums


cdef Further further_of(a) except *:
    return Further(
        a.has_clock, a.has_pairs, a.once, a.is_held, a.padded, a.shape, floats(a.decays), floats(a.rows),
        floats(a.tallies), a.tallies.shape[1], floats(a.penalty_shares), floats(a.multipliers), ints(a.classes),
        floats(a.span), floats(a.lead), flags(a.period), flags(a.step), doubles(a.turns), doubles(a.into),
        ints(a.window), floats(a.outside), floats(a.sent), floats(a.triggered), floats(a.lost), ints(a.chain_classes),
        longs(a.first_event), doubles(a.counts), doubles(a.spent), floats(a.levels), floats(a.before),
        doubles(a.cycle), doubles(a.cycle_before), doubles(a.anchors), a.step_length, a.turn_length,
        flags(a.end_period), floats(a.end_since_anchor), a.sum_ends[0], a.sum_ends[1], a.sums.shape[1],
    )
