# The extra arrays of a sweep with terms. The struct mirrors `TermArrays` in training/sweeping/term_sweeper.py.
#
# Values by mode or by timescale are padded with zeros to a multiple of 8, and handled as vectors.

cdef enum:
    MODES = 8
    MOST_RECENT_EVENTS = 4096  # events in the float32 sums of a thread, before those move to float64

cdef struct TermArrays:
    bint has_background, has_links, has_risk_set
    bint factors_fixed  # the walks are left out, and what they last gave is used
    int padded  # K, rounded up to 8
    float frailty_shape  # a, or 0 without a frailty
    const float* decays
    # For each row: μ by mode, then out. For each slot: background events by mode, then W, W′ and its history part.
    const float* rows
    float* entity_sums
    int entity_stride
    const float* penalty_shares  # for each row: ε of risk_set.pxi
    const float* multipliers  # for each class: e by factor, then by timescale
    # For each event:
    const int32_t* classes
    const float* span
    const float* lead  # NULL without history
    const uint8_t* period  # of its time, or of its window's start
    const uint8_t* step
    const double* turns  # these three under a risk set only
    const double* into
    const int32_t* window
    float* outside  # its rate from the background and the sparse links
    float* increment  # what it adds to its sequence's compensator Λ
    float* frailty  # its sequence's g, which `compute_frailties` writes over `increment`
    float* triggered  # the rest of its rate
    float* lost  # what a risk set takes from Λ through the factors, or NULL
    const int32_t* chain_classes
    # For each sequence:
    const int64_t* first_event
    const double* counts
    double* compensator  # Λ, which starts as the background's part
    # The background (`Integrals` in terms/roles/background.py):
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


cdef TermArrays term_arrays_of(a) except *:
    return TermArrays(
        a.has_background, a.has_links, a.has_risk_set, a.factors_fixed, a.padded, a.frailty_shape, floats(a.decays),
        floats(a.rows), floats(a.entity_sums), a.entity_sums.shape[1], floats(a.penalty_shares), floats(a.multipliers),
        ints(a.classes), floats(a.span), floats(a.lead), flags(a.period), flags(a.step), doubles(a.turns),
        doubles(a.into), ints(a.window), floats(a.outside), floats(a.increment), floats(a.increment),
        floats(a.triggered), floats(a.lost), ints(a.chain_classes), longs(a.first_event), doubles(a.counts),
        doubles(a.compensator), floats(a.levels), floats(a.before), doubles(a.cycle), doubles(a.cycle_before),
        doubles(a.anchors), a.step_length, a.turn_length, flags(a.end_period), floats(a.end_since_anchor),
        a.sum_ends[0], a.sum_ends[1], a.sums.shape[1],
    )
